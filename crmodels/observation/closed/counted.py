"""Formulas for capture probability in studies of removals, batch marks and lists."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from crmodels import papers
from crmodels.captures import Captures, regroup
from crmodels.captures.catches import counts_of
from crmodels.captures.records import run_starts
from crmodels.captures.values import listed
from crmodels.draws import Values
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.formulas import Formula, distinct
from crmodels.observation.base import Simulated
from crmodels.observation.closed.model import Closed, ClosedOptions

CRITICAL_Z = 1.96
"""Of the fall in the catch. Below it, a 95% likelihood interval for N has no upper end."""
_UNSUPPORTED = {
    "removals": (("b", "B"), "no animal is caught again"),
    "batches": (("B",), "a batch mark does not show when an animal was caught"),
    "lists": (("b", "B", "Time"), "lists have no order"),
}


class Counted(Closed):
    """`Closed`, without the terms that these data cannot support, and with their own findings."""

    assumes_closure = False  # the test needs each animal's own history, in order

    def __init__(self, data: Captures, options: ClosedOptions):
        names, reason = _UNSUPPORTED[data.kind]
        if wrong := [name for name in names if name in Formula(options.p, "p").variables]:
            raise ModelError(
                f"p={options.p!r} has the term {wrong[0]}, but {reason}. Leave it out."
            )
        if data.kind == "batches" and options.heterogeneity is not None:
            raise ModelError(
                "Batch marks do not show how often each animal was caught, so they cannot show "
                "that animals differ. Use crmodels.closed without heterogeneity; if they do "
                "differ, N is too low."
            )
        self.reads = frozenset({data.kind})
        super().__init__(data, options)

    def for_data(self, data: Captures) -> "Counted":
        return type(self)(data, replace(self.options, covariates=self.covariate_families))

    def findings(self, values: Values) -> Iterable[Finding]:
        yield from super().findings(values)
        if self.data.kind == "removals" or self.varies_by_occasion:
            return
        counts, sampled = counts_of(self.data), self.data.sampled
        # The catch is binomial, so Poisson's variance makes the test conservative.
        mean = (counts["caught"].sum(axis=1) / sampled.sum(axis=1))[:, None]
        excess = (sampled * (counts["caught"] - mean) ** 2 / np.maximum(mean, 1)).sum()
        if chdtrc(sampled.sum() - len(sampled), excess) < 0.01:
            yield Finding(
                "unequal_catches",
                True,
                "The occasions differ in how many animals they hold, but this model gives them one "
                "capture probability, and N is then too high.",
                "Use crmodels.closed without a formula, which gives each its own.",
            )


class Removal(Counted):
    """Depletion (Moran 1951; Zippin 1956). The hazard of a pass is proportional to its effort."""

    def __init__(self, data: Captures, options: ClosedOptions):
        assert data.effort is not None
        if np.ptp(data.effort[data.sampled]) > 0:
            if options.link == "probit" or options.heterogeneity == "beta":
                raise ModelError(
                    "The passes differ in effort, which acts on the cloglog scale. Leave out link, "
                    "and use heterogeneity='logit_normal' in place of 'beta'."
                )
            options = replace(options, link="cloglog")
        super().__init__(data, options)
        self._check_enough_passes()

    def __str__(self) -> str:
        effort = "; p is at the mean effort" * (self.variables.log_effort is not None)
        return f"removal, {super().__str__()}{effort}"

    def _check_enough_passes(self) -> None:
        """A site's catches give one number fewer than its passes, besides N."""
        site = int(self.data.sampled.sum(axis=1).argmax())
        passes = np.flatnonzero(self.data.sampled[site])
        keys = self.variables.keys(site, passes, self.codes[:1])
        design = self.formula.all_columns(self.variables.frame(keys))
        needed = int(np.linalg.matrix_rank(design - design[:1])) + 1
        if self.options.heterogeneity is not None:
            needed += max(1, 2 * (self.options.classes - 1))
        if needed >= len(passes):
            raise ModelError(
                f"The model [{self}] cannot identify N: it has {needed} parameters for how the "
                f"catch changes, and {len(passes)} passes can show only {len(passes) - 1}. Leave "
                "out terms that change between passes, or heterogeneity. Effort goes in the data."
            )

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        data, animals = super().simulate(values, sizes, rng)
        first = data.records.occasion[run_starts(data.records.animal)]
        return Simulated(Captures._of(regroup.ended(data, first)), animals)

    def guess_p_detect(self) -> float:
        return 0.7

    def findings(self, values: Values) -> Iterable[Finding]:
        yield from super().findings(values)
        if not any(np.ptp(x, axis=0).any() for x in values.values()):
            return
        fall, variance = depletion(self.data)
        groups = self._with_own_p()
        is_free = groups[groups @ fall <= CRITICAL_Z * np.sqrt(groups @ variance)].any(axis=0)
        if is_free.any():
            sites = self.data.strata.index[is_free]
            yield Finding(
                "not_identified",
                True,
                f"N is not identified{f' at site {listed(sites)}' * (not is_free.all())}: for "
                "their effort, the catches do not decline by more than chance. Any larger N fits "
                "about as well, and its upper end comes from the priors.",
                "Report the total catch as a lower bound, make more passes, or learn p from "
                "similar sites with crmodels.stratified.",
                ("N", *(f"N_stratum[{s}]" for s in sites if self.data.is_stratified)),
            )

    def _with_own_p(self) -> np.ndarray:
        """As rows of flags, all the sites, and each set of them whose p no other site informs."""
        sites = np.arange(len(self.data.sampled))
        keys = self.variables.keys(sites, self.data.sampled.any(axis=0).argmax(), self.codes[:1])
        frame = self.variables.frame(keys)
        design = self.formula.all_columns(frame)
        labels = [distinct(design)[1], *(pd.factorize(frame[name])[0] for name in frame)]
        sets = np.vstack([own == np.unique(own)[:, None] for own in labels])
        basis = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        rest = sets - sets @ basis @ np.linalg.pinv(basis, 1e-10)
        return np.vstack([sites >= 0, sets[np.abs(rest).max(axis=1) < 1e-6]])

    def citations(self) -> Iterable[str]:
        return [papers.ZIPPIN]


def depletion(data: Captures) -> tuple[np.ndarray, np.ndarray]:
    """By site, the score for a fall in the catch per unit of effort, and its variance."""
    assert data.effort is not None
    caught, shares = counts_of(data)["caught"], data.effort / data.effort.sum(axis=1, keepdims=True)
    spent = data.effort.cumsum(axis=1) - data.effort / 2
    earliness = (shares * spent).sum(axis=1, keepdims=True) - spent
    return (caught * earliness).sum(axis=1), data.n_by_stratum * (shares * earliness**2).sum(axis=1)
