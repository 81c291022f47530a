"""How N changes with the model of lists, and with the interaction that no data can show."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import optimize
from scipy.special import betainc

from crmodels.abundance import NPrior
from crmodels.abundance.families import Jeffreys, as_N_prior
from crmodels.abundance.population import Population
from crmodels.arguments import whole
from crmodels.builders.people_on_lists import bound_for_graphs, check_lists
from crmodels.captures import Captures
from crmodels.choices import NPriorName
from crmodels.contingency import rivals
from crmodels.contingency.averaging import GraphAverage
from crmodels.contingency.tables import table_of
from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.specification import Fit
from crmodels.steps.own_chain import prior_on_N
from crmodels.storage.rebuilding import finished_fit

ODDS_RATIOS = (1 / 4, 1 / 2, 2 / 3, 1, 3 / 2, 2, 4)


def graph_average(
    data: Captures,
    *,
    N_prior: NPriorName | NPrior = "jeffreys",
    M: int | None = None,
    complete: bool = False,
) -> GraphAverage:
    """The exact posterior of ``crmodels.lists(data, "graphs")``, with no sampling.

    The keywords are that builder's.

    Returns
    -------
    GraphAverage
        With N's `mean`, `sd` and `quantile(q)`, every graph's `probabilities`, and N under the
        `leading()` ones.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.results.graph_average(cr.datasets.load("hepatitis"))
    <GraphAverage of 7 graphs: N 402 (354 to 630), at most 271,000>
    """
    check_lists(data)
    M = bound_for_graphs(data, N_prior, M, complete)
    prior = prior_on_N(Population(as_N_prior(N_prior), M, data.n_by_stratum))
    names = list(np.asarray(data.lists))
    return GraphAverage(table_of(data)[0], names, M, complete, prior.log_prior, prior.is_proper)


def leading_models(
    idata: Any, model: pm.Model | None = None, *, count: int = 5, prob: float = 0.95
) -> pd.DataFrame:
    """N under the models of lists that the data support best, beside that of a fit.

    There are two families, both under the prior 1/N. Log-linear models of up to ten lists are
    searched, and their figures are normal approximations: fit one to be exact. Those of the
    decomposable graphs, for three to six lists in one stratum, are exact.

    Parameters
    ----------
    idata : InferenceData or DataTree, or Captures
        A fit to lists, or only the data.
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit.
    count : int
        The most rows for each family, up to 50.
    prob : float
        The probability in the equal-tailed intervals.

    Returns
    -------
    DataFrame
        `family`; `model`, as `crmodels.lists` takes it; its `probability` within the family; and
        N's `median`, `lower` and `upper`.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.results.leading_models(cr.datasets.load("hepatitis"), count=1)["model"].tolist()
    ['P:Q + P:E + Q:E', '1']
    """
    count, levels = whole(count, "count", 1, rivals.MOST_ROWS), _levels(prob)
    rows = []
    if isinstance(data := idata, Captures):
        check_lists(data)
    else:
        fit = _of_lists(idata, model)
        data, N = fit.data, np.quantile(flat(fit.posterior["N"]), levels, method="inverted_cdf")
        rows.append(["this fit", str(fit.specification.observation), np.nan, *N])
    found = rivals.rivals(data, prob)[rivals.COLUMNS]
    rows += found.groupby("family").head(count).to_numpy().tolist()
    return pd.DataFrame(rows, columns=rivals.COLUMNS)


def unseen_interaction(
    idata: Any,
    model: pm.Model | None = None,
    *,
    odds_ratios: Sequence[float] = ODDS_RATIOS,
    prob: float = 0.95,
) -> pd.DataFrame:
    """N under assumed values of the interaction of all the lists, which no data can show.

    Each value changes only the chance of being on no list, so all fit the data equally well. For
    two lists it is their odds ratio, and 1 is independence. For more it multiplies the fitted
    model's own highest-order odds ratio, which is 1 in a log-linear model. The unseen rise with it
    if the number of lists is even, and fall if that is odd. The fit needs the prior 1/N, and the
    table ignores M.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit.
    odds_ratios : sequence of float
    prob : float
        The probability in the equal-tailed intervals.

    Returns
    -------
    DataFrame
        By `odds_ratio`: the factor on the `unseen`, and N's `median`, `lower` and `upper`.

    Examples
    --------
    >>> import crmodels as cr
    >>> data = cr.Captures.from_lists({"A": [1, 0, 1], "B": [0, 1, 1], "count": [300, 200, 100]})
    >>> fit = cr.sample(cr.lists(data), random_seed=1, progressbar=False)
    >>> cr.results.unseen_interaction(fit, odds_ratios=[1, 2])["median"].round(-2).tolist()
    [1200, 1800]
    """
    fit, levels = _of_lists(idata, model), _levels(prob)
    try:
        ratios = np.array(odds_ratios, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        ratios = np.zeros(1)
    if ratios.ndim != 1 or not ((ratios > 0) & (ratios < np.inf)).all():
        raise ModelError("odds_ratios must be positive numbers, such as [0.5, 1, 2].")
    if fit.posterior.attrs["N_prior"] != str(Jeffreys()) or fit.specification.method == "augmented":
        raise ModelError(
            "Only under the prior 1/N does the fit to the seen stay as it is when the unseen "
            "change. Fit again with N_prior='jeffreys' and method='marginal'."
        )
    p, n = flat(fit.posterior["p_detect"]), fit.data.n
    factors = ratios ** (-1) ** fit.data.occasions
    rows = [
        [factor, *(n + _unseen(n, p / (p + factor * (1 - p)), level) for level in levels)]
        for factor in factors
    ]
    index = pd.Index(ratios, name="odds_ratio")
    return pd.DataFrame(rows, index, ["unseen", "median", "lower", "upper"])


def _unseen(n: int, p_detect: np.ndarray, level: float) -> int:
    """A quantile of N - n, which is negative binomial at each draw of p*."""

    def excess(log_more: float) -> float:
        return float(betainc(n, np.exp(log_more), p_detect).mean() - level)

    if excess(0.0) >= 0 or excess(40.0) <= 0:
        return 0 if excess(0.0) >= 0 else round(np.exp(40.0))
    return int(np.ceil(np.exp(optimize.brentq(excess, 0.0, 40.0, xtol=1e-9)) - 1))


def _of_lists(idata: Any, model: pm.Model | None) -> Fit:
    fit = finished_fit(idata, model)
    check_lists(fit.data)
    return fit


def _levels(prob: float) -> list[float]:
    if not isinstance(prob, float | np.floating) or not 0 < prob < 1:
        raise ModelError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}.")
    return [0.5, round((1 - prob) / 2, 12), round((1 + prob) / 2, 12)]
