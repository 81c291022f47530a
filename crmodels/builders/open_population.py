"""The builders for populations that animals enter and leave between periods."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pymc as pm

from crmodels.abundance import NPrior
from crmodels.abundance.absent import NoAbundance
from crmodels.arguments import one_of
from crmodels.builders.assemble import Request
from crmodels.builders.capture_probability import closed_options
from crmodels.builders.registry import registered
from crmodels.captures import Captures
from crmodels.captures.periods import check_open
from crmodels.choices import CovariateFamily, Family, Method, NPriorName
from crmodels.errors import ModelError
from crmodels.observation.open import CormackJollySeber, JollySeber, OpenOptions

Mixed = Literal["p", "phi", "both"]


@registered()
def cjs(
    data: Captures,
    phi: str = "~ 1",
    p: str = "~ 1",
    *,
    transition: str | None = None,
    emigration: Literal["random", "markov"] | None = None,
    heterogeneity: Literal["mixture"] | None = None,
    classes: int | None = None,
    mixture_in: Mixed = "p",
    priors: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> pm.Model:
    """Build a Cormack-Jolly-Seber model of survival after first capture (Lebreton et al. 1992).

    It has no N. `phi` is apparent survival: an animal that leaves for good counts as dead. Marks
    must be neither lost nor misread, and nothing may change within a period.

    Parameters
    ----------
    data : Captures
        With `times` if the intervals differ, `periods` for the robust design, and `states` for a
        multistate model. A lost animal's history ends at its last capture. Spatial data are
        collapsed over their detectors.
    phi : str
        A formula for the logit of survival per unit of `times`. It may use `time` (a factor) and
        `Time` (since the first period) of the period that starts the interval, `age` (the time
        since first capture), `transient` (1 in the first interval after that), `state`, `stratum`,
        the covariates of periods, strata and individuals, and random intercepts ``(1|time)``.
    p : str
        A formula for the logit of capture on an occasion. It has the same terms but `transient`,
        and also `occasion` (a factor), `B` (caught on the previous occasion), `b_period` (caught
        earlier in this period) and the covariates of occasions.
    transition : str, optional
        With states, a formula for the log odds of a move against staying, in one interval of any
        length. It has the terms of `phi`, and `to` and `move`, the pair of states. By default it
        is ``"~ move"``. An animal survives by the state that it leaves, and then moves.
    emigration : {None, "random", "markov"}
        With the robust design, a survivor is away for a period with chance `gamma_leave`; or
        under "markov", with `gamma_stay_away` if it was away in the one before.
    heterogeneity : {None, "mixture"}
        Lifelong classes, with the shares `class_probs` among the animals marked.
    classes : int, optional
        The size of a mixture; 2 by default.
    mixture_in : {"p", "phi", "both"}
        What the classes differ in. They are in order of p, or of phi if only that differs.
    priors, name
        As in `closed`.

    Returns
    -------
    pymc.Model
        Its parameters are `phi` and `p` where constant, and otherwise `phi_coef` and `p_coef`.

    Examples
    --------
    >>> import crmodels as cr
    >>> data = cr.Captures.from_histories(["1101", "0110", "1010", "0011"], times=[0, 1, 2, 4])
    >>> cr.cjs(data, phi="~ transient", p="~ time").coords["p_term"]
    ('Intercept', 'time[T.3]', 'time[T.4]')
    """
    request = _checked(Request(data, "marginal", None, None, priors, name=name))
    data, formulas = request.data, {"phi": phi, "p": p}
    one_of(emigration, "emigration", (None, "random", "markov"))
    if data.states is not None:
        formulas["transition"] = "~ move" if transition is None else transition
    elif transition is not None:
        raise ModelError("transition needs data with states. Give states= when you make them.")
    if emigration is not None and data.states is not None:
        raise ModelError(
            "emigration cannot be combined with states. Leave it out, or fit "
            "data.without('states')."
        )
    if emigration is not None and np.bincount(data.periods, data.sampled.any(axis=0)).max() < 2:
        raise ModelError(
            "emigration needs the robust design: with one occasion a period, an animal that is "
            "away cannot be told from one that is missed. Give periods= when you make the data."
        )
    count = _classes(heterogeneity, classes, mixture_in)
    observation = CormackJollySeber(data, OpenOptions(formulas, count, mixture_in, emigration))
    return request.assemble(observation, NoAbundance(data.n_by_stratum))


@registered()
def jolly_seber(
    data: Captures,
    phi: str = "~ 1",
    p: str = "~ 1",
    *,
    entry: str | None = None,
    recruitment: str | None = None,
    growth: str | None = None,
    family: Family = "poisson",
    heterogeneity: Literal["mixture"] | None = None,
    classes: int | None = None,
    mixture_in: Mixed = "p",
    covariates: Mapping[str, CovariateFamily] | None = None,
    method: Method = "marginal",
    N_prior: NPriorName | NPrior = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
) -> pm.Model:
    """Build a Jolly-Seber model of survival, recruitment and abundance (Schwarz and Arnason 1996).

    Unmarked animals must be caught, and survive, as marked ones are. `N` is the superpopulation:
    every animal that is alive in some period. One that enters and dies between two is not in it.

    Parameters
    ----------
    data : Captures
        As in `cjs`, but without states. With strata, `N` is the total, and its shares `pi` have a
        flat prior.
    phi, p : str
        As in `cjs`, without `age` and `transient`. `p` may also use `b` (caught before).
    entry : str, optional
        A formula for the log of an interval's entrants per unit of time, over the population at
        the start (POPAN). The default, ``"~ time"``, gives the shares `entry_probs` a flat prior.
    recruitment, growth : str, optional
        In place of `entry`, a formula for the log of recruits per animal, f, or of the rate of
        growth phi + f, per unit of time (Pradel 1996). They describe expected numbers, from which
        losses are not taken. The prior on growth is cut off below phi, so where some
        intervals have few recruits, `recruitment` samples better.
    family : {"poisson", "dcm"}
        "dcm" multiplies each period's expected entrants by gamma noise of shape `dispersion`. The
        default `entry` is then ``"~ 1"``.
    heterogeneity, classes, mixture_in
        As in `cjs`, with `class_probs` the shares of the superpopulation.
    covariates : dict, optional
        "normal", "lognormal" or "categorical" for each individual covariate, of which at most two
        can be measurements. They are independent, and alike in all strata.
    method, N_prior, M, priors, explicit_N, pseudo_prior, name
        As in `closed`. The methods that sample animals record each one's `entry_period`.

    Returns
    -------
    pymc.Model
        Its fit has `N`, and over `period` the realised `N_alive` and `recruits`. The first period's
        recruits are the animals present at the start, so that they sum to N. An animal that is lost
        on capture is alive in that period, and in no later one.

    Examples
    --------
    >>> import crmodels as cr
    >>> data = cr.Captures.from_histories(["1101", "0110", "1010", "0011"])
    >>> cr.jolly_seber(data).free_RVs
    [phi, p, entry_probs]
    """
    request = _checked(Request(data, method, N_prior, M, priors, explicit_N, pseudo_prior, name))
    one_of(family, "family", ("poisson", "dcm"))
    forms = {"entry": entry, "recruitment": recruitment, "growth": growth}
    given = {form: text for form, text in forms.items() if text is not None}
    if len(given) > 1:
        raise ModelError(f"{' and '.join(given)} each say when animals enter. Give one of them.")
    if data.states is not None:
        raise ModelError(
            "These data have states, which jolly_seber would ignore. Use crmodels.cjs, or if that "
            "is what you mean, fit data.without('states')."
        )
    for covariate, own in covariates.items() if isinstance(covariates, Mapping) else ():
        one_of(own, f"covariates[{covariate!r}]", ("normal", "lognormal", "categorical"))
    formulas = {"phi": phi, "p": p, **(given or {"entry": "~ 1" if family == "dcm" else "~ time"})}
    count = _classes(heterogeneity, classes, mixture_in)
    options = OpenOptions(formulas, count, mixture_in, family=family, covariates=covariates)
    return request.assemble(JollySeber(request.data, options), request.population())


def _checked(request: Request) -> Request:
    request.data = request.data.nonspatial()
    check_open(request.data)
    return request


def _classes(heterogeneity: str | None, classes: int | None, mixture_in: str) -> int:
    one_of(heterogeneity, "heterogeneity", (None, "mixture"))
    one_of(mixture_in, "mixture_in", ("p", "phi", "both"))
    if heterogeneity is None and mixture_in != "p":
        raise ModelError("mixture_in applies only to heterogeneity='mixture'.")
    return closed_options("~ 1", heterogeneity, "logit", classes, None).classes
