"""The builder for people on several lists."""

from collections.abc import Mapping
from typing import Any, Literal

import pymc as pm

from crmodels.abundance import NPrior, families
from crmodels.arguments import one_of, whole
from crmodels.builders.assemble import Request, check_captures
from crmodels.builders.registry import registered
from crmodels.captures import Captures
from crmodels.captures.words import in_own_words
from crmodels.choices import Method, NPriorName
from crmodels.contingency import graphs, loglinear
from crmodels.contingency.averaging import MOST_M, USUAL_BOUND
from crmodels.errors import ModelError
from crmodels.observation.lists.base import OnLists
from crmodels.observation.lists.classes import LatentClasses
from crmodels.observation.lists.graphs import Graphs
from crmodels.observation.lists.loglinear import Interactions

MAX_CLASSES = 50
_SMOOTH = (families.Jeffreys, families.Uniform, families.Power, families.NegativeBinomial)


@registered()
def lists(
    data: Captures,
    interactions: str = "1",
    *,
    heterogeneity: Literal["mixture"] | None = None,
    classes: int | None = None,
    complete: bool = False,
    method: Method = "marginal",
    N_prior: NPriorName | NPrior = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
) -> pm.Model:
    """Build a model of people on lists that may depend on each other.

    N rests on an assumption that no data can test, and often changes greatly with the model: see
    `results.leading_models` and `results.unseen_interaction`. Records must be linked without
    error. Graphs and latent classes take one stratum, and only the marginal method.

    Parameters
    ----------
    data : Captures
        From `Captures.from_lists`, or a file of lists.
    interactions : str
        A log-linear model, such as "A:B + C:D", or ".^2" for all pairs. Main effects, and the terms
        within an interaction, are always there. Each stratum has its own main effects, and shares
        the interactions unless they are written as "stratum:A:B". Or "graphs", for the exact
        average over the decomposable graphs of up to six lists.
    heterogeneity : {None, "mixture"}
        Latent classes with a stick-breaking prior, in place of interactions.
    classes : int, optional
        The most classes: 10 by default, and up to 50.
    complete : bool
        With "graphs", include the complete graph, under which nothing identifies N. It needs M.
    M : int, optional
        An upper bound on N. With "graphs" it is 1,000 n by default.
    method, N_prior, priors, explicit_N, pseudo_prior, name
        As in `closed`.

    Returns
    -------
    pymc.Model
        Its fit has `p_list`, the chance of being on each list, unless there are strata. A
        log-linear model has `list_coef` over `list_term`, and graphs have `graph`.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.lists(cr.datasets.load("hepatitis"), "P:Q + Q:E").coords["list_term"]
    ('P', 'Q', 'E', 'P:Q', 'Q:E')
    """
    check_lists(data)
    one_of(heterogeneity, "heterogeneity", (None, "mixture"))
    is_graphs = isinstance(interactions, str) and interactions.strip() == "graphs"
    if classes is not None and heterogeneity is None:
        raise ModelError("classes applies only to heterogeneity='mixture'.")
    if complete is not False and not (is_graphs and complete is True):
        raise ModelError("complete is True or False, and applies only to 'graphs'.")
    if heterogeneity is not None and str(interactions).strip("~ ") != "1":
        raise ModelError(
            "Latent classes take the place of interactions. Give one or the other, and compare."
        )
    observation: OnLists
    if is_graphs:
        M = bound_for_graphs(data, N_prior, M, complete)
        if priors:
            raise ModelError("The exact average has its own priors. Leave out priors.")
        observation = Graphs(data, complete)
    elif heterogeneity is not None:
        _check_one_stratum(data, "Latent classes take")
        count = 10 if classes is None else whole(classes, "classes", 2, MAX_CLASSES)
        observation = LatentClasses(data, count)
    else:
        _check_few(data, loglinear.MOST_LISTS, "A log-linear model")
        observation = Interactions(data, interactions)
    if observation.nuisance and method != "marginal":
        raise ModelError(
            f"The model [{observation}] has a sampler of its own, which sums N out. Leave out "
            f"method={method!r}; a log-linear model takes every method."
        )
    with in_own_words(data):
        request = Request(data, method, N_prior, M, priors, explicit_N, pseudo_prior, name)
        return request.assemble(observation, request.population())


def check_lists(data: Captures) -> None:
    check_captures(data)
    if data.lists is None:
        raise ModelError(
            "These data are not of lists. Make them with Captures.from_lists, or read the file "
            "with format='lists'."
        )
    if data.lost.any() or not data.sampled.all():
        raise ModelError("Every list must be open to everyone, with no losses and none unsampled.")


def bound_for_graphs(data: Captures, N_prior: Any, M: int | None, complete: bool) -> int:
    """M, once it is known that the graphs of these data can be averaged."""
    _check_one_stratum(data, "The average over graphs takes")
    _check_few(data, graphs.MOST_LISTS, "The average over graphs")
    if type(families.as_N_prior(N_prior)) not in _SMOOTH:
        raise ModelError(
            "The average over graphs takes N_prior='jeffreys' or 'uniform', or a Power or "
            "NegativeBinomial from crmodels.abundance."
        )
    if M is None and (complete or families.as_N_prior(N_prior).tail < 1):
        raise ModelError(
            "With the complete graph, or a prior flatter than 1/N, N follows its bound. Set M to "
            "the most people that there could be."
        )
    return USUAL_BOUND * data.n if M is None else whole(M, "M", data.n, MOST_M)


def _check_one_stratum(data: Captures, subject: str) -> None:
    if data.is_stratified:
        raise ModelError(
            f"{subject} one stratum. Fit each data.select(strata=...) and add their draws of N, or "
            "fit data.pooled(), or name the interactions of a log-linear model."
        )


def _check_few(data: Captures, most: int, subject: str) -> None:
    if data.occasions > most:
        raise ModelError(
            f"{subject} takes at most {most} lists, and there are {data.occasions}. Merge small "
            "ones with data.pool_occasions, or use heterogeneity='mixture'."
        )
