"""Log-linear models with named interactions between lists."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from crmodels import papers
from crmodels.captures import Captures
from crmodels.captures.values import listed
from crmodels.contingency.loglinear import LogLinear, hierarchy
from crmodels.contingency.tables import bits, name_of, table_of
from crmodels.draws import Values
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.formulas.formula import check_is_text, check_names
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import segment_logsumexp
from crmodels.observation.base import Integrals
from crmodels.observation.lists.base import OnLists
from crmodels.observation.replicates import as_observed
from crmodels.priors import REAL, Default, Priors, Theta, derived

_MOST_PRODUCTS = 200_000  # that formulaic writes out for a power


class Interactions(OnLists):
    """The observation model of `crmodels.lists` with a formula."""

    is_unimodal = True

    def __init__(self, data: Captures, interactions: str):
        super().__init__(data)
        shared, apart = parse(interactions, self.names, data.is_stratified)
        self.model = LogLinear(table_of(data), shared, apart)
        self.coords["list_term"] = self.model.labels(self.names, list(data.strata.index))

    def __str__(self) -> str:
        formula = self.model.formula(self.names)
        return "independent lists" if formula == "1" else f"log-linear, with {formula}"

    def parameters(self, priors: Priors) -> Theta:
        default = Default("Normal", mu=self.model.mean, sigma=self.model.sd)
        start = self.model.mode.coefficients
        theta = {"list_coef": priors.variable("list_coef", default, REAL, start, "list_term")}
        if not self.data.is_stratified:
            eta, log_odds = self._log_odds(theta)
            on = as_data(bits(np.arange(1, 2 ** len(self.names)), len(self.names)), "float64")
            chances = pt.exp(eta[0] - pt.softplus(log_odds[0]))
            derived("p_list", (chances[:, None] * on).sum(axis=0), "list")
        return theta

    def _log_odds(self, theta: Theta) -> tuple[TensorVariable, TensorVariable]:
        """Against being on no list: of each other pattern, and of any, by stratum."""
        own = theta["list_coef"][as_data(self.model.index)]
        eta = (own[:, None] * as_data(self.model.design)).sum(axis=2)
        sizes = np.full(len(self.model.index), len(self.model.design))
        return eta, segment_logsumexp(eta.ravel(), sizes)

    def integrate(self, theta: Theta) -> Integrals:
        eta, log_odds = self._log_odds(theta)
        log_miss, cell = -pt.softplus(log_odds), self.stratum * len(self.model.design)
        log_history = (
            eta.ravel()[as_data(cell + self.pattern - 1)] + log_miss[as_data(self.stratum)]
        )
        return Integrals(log_history, -pt.softplus(-log_odds), log_miss)

    def draw_patterns(
        self, values: Mapping[str, Any], stratum: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        eta = self.model.log_odds(np.asarray(values["list_coef"]))
        chances = softmax(np.c_[np.zeros(len(eta)), eta], axis=1)
        sizes = np.bincount(stratum, minlength=len(eta))
        drawn = (rng.choice(len(p), size, p=p) for p, size in zip(chances, sizes, strict=True))
        return np.concatenate(list(drawn))

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        chances = softmax(self.model.log_odds(np.asarray(values["list_coef"])), axis=1)
        patterns, stratum = np.zeros(self.data.n, dtype=np.int64), self.data.stratum_index
        for s, p in enumerate(chances):
            patterns[stratum == s] = 1 + rng.choice(len(p), (stratum == s).sum(), p=p)
        return as_observed(bits(patterns, len(self.names)), self.data, rng)

    def guess_p_detect(self) -> float:
        return float(np.clip(self.data.n / (self.data.n + self.model.mode.unseen), 0.02, 0.95))

    def is_proper(self, priors: Priors, tail: float) -> bool:
        # 1/p* grows exponentially in the coefficients, which normal priors outweigh.
        return priors.has_normal_tails("list_coef") and not self.model.unbounded().any()

    def findings(self, values: Values) -> Iterable[Finding]:
        if "list_coef" not in values or not np.ptp(values["list_coef"], axis=0).any():
            return
        if (is_free := self.model.unbounded()).any():
            strata = self.data.strata.index[is_free]
            where = f" in stratum {listed(strata)}" * self.data.is_stratified
            yield Finding(
                "not_identified",
                True,
                f"N is not identified{where}: with so few overlaps between the lists, this model "
                "fits as well or better however large N is. Its upper end comes from the priors.",
                "Drop an interaction"
                + ", or merge strata" * self.data.is_stratified
                + ". If there is none to drop, report N as a lower bound.",
                ("N", *(f"N_stratum[{s}]" for s in strata if self.data.is_stratified)),
            )

    def citations(self) -> Iterable[str]:
        return [papers.FIENBERG]


def parse(text: str, names: Sequence[str], has_strata: bool) -> tuple[set[int], set[int]]:
    """The terms that strata share, and those that are crossed with `stratum`."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    check_is_text(text, "interactions")
    usage = (
        f"Name pairs of lists, as in '{name_of(3, names, True)}', with + between them and "
        "`backticks` about a name that is a number or has spaces; or use 'graphs'."
    )
    # One spelling for each list. formulaic would take one called `1` for the intercept.
    aliases = {f"`{name}`": f"_list_{j}" for j, name in enumerate(names)}
    spelled = {alias: name[1:-1] for name, alias in aliases.items()}
    aliases |= {name: alias for alias, name in spelled.items() if name[0].isalpha()}
    aliases["."] = f"({' + '.join(spelled)})"
    plain = re.sub(r"`[^`]*`|[\w.]+", lambda x: aliases.get(x[0], x[0]), text)
    power = math.prod(map(int, re.findall(r"(?:\^|\*\*)[\s(]*(\d+)", plain)))
    if power * math.log(len(names) + 1) > math.log(_MOST_PRODUCTS):
        raise ModelError(f"interactions={text!r} has too high a power. Name the terms instead.")
    try:
        terms = [x.factors for x in Formula(plain.strip().removeprefix("~")) if str(x) != "1"]
    except (FormulaicError, AttributeError, SyntaxError, TypeError, ValueError):
        raise ModelError(f"interactions={text!r} cannot be read. {usage}") from None
    if any(x.eval_method.value != "lookup" for own in terms for x in own):
        raise ModelError(f"interactions={text!r} can hold only the names of lists. {usage}")
    used = [{spelled.get(x.expr, x.expr) for x in own} for own in terms]
    check_names(set().union(*used), [*names, *["stratum"] * has_strata], f"interactions={text!r}")
    found: tuple[set[int], set[int]] = set(), set()
    for own in used:
        term = sum(1 << j for j, name in enumerate(names) if name in own)
        if term.bit_count() == len(names):
            raise ModelError(
                f"interactions={text!r} has {name_of(term, names)}, the interaction of all the "
                "lists. Only those on no list could show it, so with it every N fits equally "
                "well. Leave it out; crmodels.results.unseen_interaction shows what N would be "
                "under any value that you assume for it."
            )
        found["stratum" in own].add(term)
    written = found[0] | found[1]
    if "-" in plain and (implied := hierarchy(written) - written):
        raise ModelError(
            f"interactions={text!r} leaves out {name_of(min(implied), names)}, but keeps a term "
            "that contains it. Take that away too."
        )
    return found
