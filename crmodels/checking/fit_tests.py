"""`crmodels.goodness_of_fit`: posterior predictive checks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import softmax

from crmodels.checking.components import cells, component_tests
from crmodels.checking.tallies import Tallies
from crmodels.diagnosis import Finding, Findings
from crmodels.diagnosis.assumptions import is_open
from crmodels.inference.recovery import as_seed
from crmodels.observation.statistics import SUSPECTS
from crmodels.simulation.replicates import animals_in, parameter_draws, replicates, thinned
from crmodels.specification import Specification, specification_of
from crmodels.storage.rebuilding import model_of

POOR = 0.05
_REFERENCE_ANIMALS = 3000
_MANY_TESTS = 7


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit:
    """The result of `goodness_of_fit`.

    Attributes
    ----------
    draws : xarray.Dataset
        The discrepancies `observed` and `replicated`, over (statistic, sample).
    observed_counts, replicated_counts : xarray.Dataset
        The counts behind each statistic; the replicated ones have a `sample` dimension.
    suspects : dict
        What a poor fit of each statistic suggests.
    components : DataFrame or None
        For an open population, the `component_tests` of its histories, which ignore the model.
    """

    draws: xr.Dataset
    observed_counts: xr.Dataset
    replicated_counts: xr.Dataset
    suspects: Mapping[str, str] = field(default_factory=SUSPECTS.copy)
    components: pd.DataFrame | None = None

    @property
    def p_values(self) -> pd.Series:
        """By statistic, the share of replicates that fit at least as badly as the data."""
        worse = self.draws["replicated"] >= self.draws["observed"] - 1e-9
        return worse.mean("sample").to_series().rename("p_value")

    @property
    def findings(self) -> Findings:
        """The failed tests as one finding, `poor_fit`, or none.

        It is serious if a p-value is below 0.05 even when multiplied by the number of tests.
        """
        p_values = self.p_values
        if (poor := p_values[p_values < POOR]).empty:
            return Findings()
        failed = "; and of ".join(
            f"{x} (p = {p:.3f}): {self.suspects[str(x)]}" for x, p in poor.items()
        )
        message = f"The model fits these data poorly. It fails the test of {failed}."
        remedy = "N may be biased, and its interval too narrow: try a model that allows for this."
        if self.components is not None:
            remedy = remedy.replace("N may", "Estimates may").replace("its interval", "intervals")
        serious = bool(poor.min() * len(p_values) < POOR)
        if not serious and len(p_values) > _MANY_TESTS:
            message = f"The model fails the test of {failed}. {self._by_chance()}"
        return Findings([Finding("poor_fit", serious, message, remedy)])

    def _by_chance(self) -> str:
        count = len(self.p_values)
        return f"Among {count} tests, a p-value above {POOR / count:.2g} may well be chance."

    def __repr__(self) -> str:
        width = max([14, *map(len, self.p_values.index)])
        lines = [f"Bayesian p-values from {self.draws.sizes['sample']} replicate studies"]
        for name, p in self.p_values.items():
            remark = f"  poor fit: {self.suspects[str(name)]}" if p < POOR else ""
            lines.append(f"  {name:<{width}} {p:.3f}{remark}")
        if len(self.p_values) > _MANY_TESTS and (self.p_values < POOR).any():
            lines.append(self._by_chance())
        if len(lines) == 1:
            lines.append("  none: these data have no counts that could differ in shape")
        if self.components is not None:
            lines.append("Tests of the histories against a model that varies only with time")
            lines += ["  {:<40}{:>12}{:>5}{:>7}{:>7}".format(*x) for x in cells(self.components)]
        return "\n".join(lines)


def goodness_of_fit(
    idata: Any, model: pm.Model | None = None, *, draws: int = 500, random_seed: Any = None
) -> GoodnessOfFit:
    """Compare the data with studies simulated from the fit (Gelman, Meng and Stern 1996).

    A p-value near 0 says that the model misses something. A moderate one does not show that N is
    right: these checks are conservative, and say nothing about the animals never seen.

    The statistics are those that the data allow of "frequencies" (animals caught once, twice,
    ...), "occasions" (animals caught on each), "first_captures" (new animals on each), "strata"
    (animals seen in each), "detectors" (detections at each) and "distances" (moves between
    detections). "strata" is the Pearson statistic of Royle, Converse and Link, section 5.1. The
    others are Freeman-Tukey distances from the shape that each draw's parameters imply.

    An open population has "m_array" (releases by the period of their next capture) too, and
    "transience" and "trap_dependence", which compare the odds ratios of tests 3.SR and 2.CT.

    Lists have "patterns" (people on each set of lists), "overlaps" (on each pair) and
    "frequencies"; removals have "catches" (by pass, within each site); batch marks, "recaptures".

    Where some records have no identity, each kind of record is counted by detector and by occasion
    ("unmarked_detectors", "identified_occasions", ...) and compared with the mean of all the
    replicates. The manual's page on unmarked animals lists the other statistics.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit.
    draws : int
        The number of replicate studies, at most one for each draw of the fit.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    GoodnessOfFit
        With `p_values`, and the `draws` behind them.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> fit = cr.sample(model, random_seed=1, progressbar=False)
    >>> result = cr.goodness_of_fit(fit, model, draws=100, random_seed=1)
    >>> bool(result.p_values["frequencies"] < 0.05)  # these voles differ in catchability
    True
    """
    specification = specification_of(model_of(idata, model))
    posterior, tallies = thinned(idata, specification, draws), Tallies(specification)
    rng = np.random.default_rng(as_seed(random_seed))
    observed, replicated = tallies.observed(), tallies.of(replicates(specification, posterior, rng))
    is_joint = specification.observation.joint is not None
    if is_joint:
        # A larger study would have no more marks. The data and all the replicates are pooled
        # instead, so that each is held against a mean in which it has the same small part.
        reference = xr.concat([observed.expand_dims("sample"), replicated], "sample")
    else:
        # No closed form gives the expected counts under every model, so a larger study stands in.
        # The data and the replicate meet the same one: its noise costs power, and adds no bias.
        wanted = _REFERENCE_ANIMALS / float(animals_in(specification, posterior).mean())
        times = int(np.clip(wanted, 2, 4 if specification.data.is_spatial else 20))
        reference = tallies.of(replicates(specification, posterior, rng, times))
    names = [
        name
        for name, own in tallies.statistics.items()
        if observed[name].size > 1 or (is_joint and own.discrepancy is not None)
    ]
    values = np.empty((2, len(names), replicated.sizes["sample"]))
    for i, name in enumerate(names):
        seen, again = observed[name].to_numpy(), replicated[name].to_numpy()
        if name == "strata":
            shares = _shares_of_seen(specification, posterior)
            values[:, i] = pearson(seen, shares), pearson(again, shares)
        elif (discrepancy := tallies.statistics[name].discrepancy) is not None:
            values[0, i], values[1, i] = (
                discrepancy(x, reference[name].to_numpy()) for x in (seen, again)
            )
        else:
            large = reference[name].to_numpy()
            shares = large / np.maximum(large.sum(axis=1, keepdims=True), 1)
            if is_joint:
                shares = shares.sum(axis=0) / max(shares.sum(), 1)
            values[0, i], values[1, i] = freeman_tukey(seen, shares), freeman_tukey(again, shares)
    dims = ("statistic", "sample")
    found = {"observed": (dims, values[0]), "replicated": (dims, values[1])}
    suspects = {name: tallies.statistics[name].suspect for name in names}
    components = component_tests(specification.data) if is_open(specification) else None
    discrepancies = xr.Dataset(found, {"statistic": names})
    return GoodnessOfFit(discrepancies, observed, replicated, suspects, components)


def pearson(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The sum over the last axis of (n_s - n_T pi_s)² / (n_T pi_s)."""
    expected = counts.sum(axis=-1, keepdims=True) * shares
    return ((counts - expected) ** 2 / np.maximum(expected, 1e-300)).sum(axis=-1)


def freeman_tukey(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The sum of squared differences of square roots, which needs no pooling of rare classes."""
    expected = counts.sum(axis=-1, keepdims=True) * shares
    return ((np.sqrt(counts) - np.sqrt(expected)) ** 2).sum(axis=-1)


def _shares_of_seen(specification: Specification, posterior: xr.Dataset) -> np.ndarray:
    """Each stratum's share of the seen, (draws, S): the paper's pi_s when p* is the same in all."""
    values = parameter_draws(specification, posterior)
    detect = specification.function(
        lambda theta: [specification.observation.detectability(theta)[0]], True
    )
    with np.errstate(divide="ignore"):
        return softmax(np.log(values["pi"]) + detect.over(values)[0], axis=1)
