"""`crmodels.sample`: pick the sampler, run it, and draw N."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.stats.convergence import log_warnings, run_convergence_checks

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.exploration.collapsed import log_posterior
from crmodels.inference import precision
from crmodels.inference.completion import abundances, complete
from crmodels.inference.continuous import Continuous, labelled
from crmodels.inference.keywords import as_progressbar, checked, switch, whole, without_animals
from crmodels.inference.limits import check_size
from crmodels.inference.recovery import as_seed
from crmodels.inference.routes import Route, assigned_steps, choose
from crmodels.inference.stepping import with_divergences, with_steps
from crmodels.kernels.graphs import value_of
from crmodels.specification import Specification, specifications_of

TARGET_ACCEPT = 0.9


class _Default(int):
    """A number that the caller did not give."""


_USUAL_DRAWS = _Default(1000)


def sample(
    model: pm.Model | None = None,
    draws: int = _USUAL_DRAWS,
    *,
    ess: int | None = None,
    max_draws: int | None = None,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: Any = True,
    collapse: bool = True,
    sweeps: int | None = None,
    keep_animals: bool = True,
    check: bool = True,
    **options: Any,
) -> compat.Result:
    """Draw from the posterior of a model, N included.

    A continuous model's posterior is first searched for its modes and for mass at large N. An exact
    independence sampler takes up to thirty unknowns, or forty for a mixture or a posterior that the
    search finds awkward, and gives way to nutpie's NUTS if its own check fails. NUTS takes the
    rest; ``nuts_sampler="nutpie"`` or a `target_accept` asks for it outright. Models with latent
    variables use `crmodels.steps.Sweep`, which leaves their parameters to PyMC's NUTS if you give
    any setting of NUTS. A seed gives the same draws on any number of cores.

    Parameters
    ----------
    model : pymc.Model
        From a builder, or a copy of that, extended or not; or a model that holds several builders'
        under their `name`s. By default, the model of the current context.
    draws, tune, chains, cores, random_seed, progressbar
        As in `pm.sample`. There can be 1,000 chains, and as many iterations as fill half the
        machine's memory, at 8 bytes for each number that a draw records and 400 more.
    ess : int, optional
        Draw until N and every parameter have this bulk and tail ESS. `draws`, if you give it, is
        then the least for each chain.
    max_draws : int, optional
        With `ess`, the most draws for each chain; by default 100 times `ess` over all chains, or
        what memory allows. A fit that stops there says so.
    collapse : bool
        Where N, z or the animals' effects are sampled, add `crmodels.steps.CollapsedMove`. Turn it
        off to see how the papers' own samplers mix. A model that NUTS can sample alone goes
        without it if you name a `nuts_sampler`, or a keyword that only NUTS alone can honour.
    sweeps : int, optional
        Where N, z or effects are sampled, the sweeps over them and the parameters for each draw.
        By default tuning picks up to 30. Raise it if the chains mix slowly.
    keep_animals : bool
        Whether the draws hold `z`, the effects and whatever else has a value for each animal.
    check : bool
        Run `diagnose`, keep its findings with the fit, and raise the serious ones as `CRWarning`.
    **options
        Any other keyword of `pm.sample`, such as `target_accept`, `initvals` or `nuts_sampler`.
        One that the sampler would ignore is refused.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC returns. Its posterior has `N`, `p_detect` (the chance of
        being seen at least once) and the model's parameters, and for spatial models `density`.
        Under ``method="conditional"`` it is stage one of `pprb`, and has no N. If anything fails
        after sampling, the draws are returned with a warning.

    Examples
    --------
    >>> import crmodels as cr
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> int(fit.posterior["N"].median())
    56
    """
    specifications, seed = specifications_of(model), as_seed(random_seed)
    model = pm.modelcontext(model).root
    _check_can_be_sampled(specifications)
    has_draws = draws is not _USUAL_DRAWS
    draws, tune, chains = (
        whole("draws", draws, 1),
        whole("tune", tune, 0),
        whole("chains", chains, 1),
    )
    cores = min(chains, _cores()) if cores is None else whole("cores", cores, 1)
    collapse, check = switch("collapse", collapse), switch("check", check)
    options = checked(options, model, chains)
    sweeps = None if sweeps is None else whole("sweeps", sweeps, 1)
    if not switch("keep_animals", keep_animals):
        options = without_animals(options, model)
    progressbar = as_progressbar(progressbar) if "quiet" not in options else False
    if ess is not None:
        ess = whole("ess", ess, 1)
        draws, max_draws = precision.bounds(ess, draws if has_draws else None, max_draws, chains)
    elif max_draws is not None:
        raise ModelError("max_draws is the cap of a run to some `ess`. Give that, or use draws.")
    room = check_size(model, draws, tune, chains, options.get("var_names"))
    asked = dict(options.get("idata_kwargs", {}))
    options = _without_log_likelihood(options)
    route = choose(model, specifications, options, collapse, tune)
    if route == "steps":
        options = with_steps(model, options, collapse, sweeps)
    elif sweeps is not None:
        raise ModelError("No step of this sampler makes sweeps, so leave sweeps out.")
    wants_pymc_checks = options.pop("compute_convergence_checks", False)
    run: Callable[[int], Any]
    settings: dict[str, Any] = {"tune": tune, "chains": chains, "cores": cores}
    continuous = None
    if route == "direct":
        run = partial(_draw_nothing, model, chains)
    elif route == "continuous":
        continuous = Continuous(
            model,
            options.get("initvals", {}),
            only_nuts="nuts" in options or "nuts_sampler" in options,
            target_accept=options.get("nuts", {}).get("target_accept", TARGET_ACCEPT),
            progressbar=bool(progressbar),
            seed=seed,
            **settings,
        )
        run = continuous.sample
    else:
        settings |= {"random_seed": seed, "progressbar": progressbar}
        run = partial(_by_pymc, route, model, options, settings)
    if ess is None or max_draws is None:
        idata = run(draws)
    else:
        idata = precision.draw_until(
            run,
            partial(abundances, model=model, seed=seed),
            model,
            ess,
            (draws, min(max_draws, room)),
            lambda: continuous is not None and continuous.is_continued,
        )
    if wants_pymc_checks:
        log_warnings(run_convergence_checks(idata, model))
    return complete(idata, model, seed, check, asked)


def _draw_nothing(model: pm.Model, chains: int, draws: int) -> Any:
    if not np.isfinite(value_of(log_posterior(model))):
        raise ModelError(
            "The model gives these data no probability. Check that its fixed values allow what "
            "was seen."
        )
    # ArviZ drops an empty group, and N's arrival drops this stand-in.
    nothing = labelled(model, {"none__": np.zeros((chains, draws))}, chains, draws)
    return compat.make_result({"posterior": nothing})


def _by_pymc(
    route: Route,
    model: pm.Model,
    options: dict[str, Any],
    settings: dict[str, Any],
    draws: int,
) -> Any:
    options = _for_pymc(route, model, options, settings["cores"])
    with compat.default_mode(options.get("compile_kwargs", {}).get("mode")):
        idata = pm.sample(draws, model=model, **settings, **options)
    idata.posterior.attrs["sampler"] = route
    return with_divergences(idata) if route == "steps" else idata


def _check_can_be_sampled(specifications: Sequence[Specification]) -> None:
    for specification in specifications:
        specification.priors.check_fixed(specification.fixed())
        if specification.is_stage_one and len(specifications) > 1:
            raise ModelError(
                f"method={specification.method!r} leaves n to pprb, which takes one builder's "
                "model. In a joint model use method='marginal', which has the same posterior."
            )


def _without_log_likelihood(options: dict[str, Any]) -> dict[str, Any]:
    """It is added after any sampler, where a failure cannot cost the draws."""
    options = dict(options)
    rest = {k: x for k, x in options.pop("idata_kwargs", {}).items() if k != "log_likelihood"}
    return options | {"idata_kwargs": rest} if rest else options


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _for_pymc(
    route: Route,
    model: pm.Model,
    options: dict[str, Any],
    cores: int,
) -> dict[str, Any]:
    """The user's keywords joined to our defaults, as the installed `pm.sample` takes them."""
    sampler = "pymc" if route == "steps" else route
    has_nuts = route != "steps" or "nuts" in assigned_steps(model, options)
    options = options | {"nuts_sampler": sampler, "compute_convergence_checks": False}
    if has_nuts:
        settings = {"target_accept": TARGET_ACCEPT} | options.get("nuts", {})
        options |= compat.nuts_keywords(
            sampler, settings, cores, "discard_tuned_samples" in options
        )
    specifications = specifications_of(model)
    if sampler in ("pymc", "nutpie") and "backend" not in options:
        # PyMC 5 would otherwise need a C++ compiler.
        options["compile_kwargs"] = {"mode": "NUMBA"} | options.get("compile_kwargs", {})
    if sampler != "nutpie" or compat.IS_PYMC_6:
        starts = {name: x for own in specifications for name, x in own.starts().items()}
        given = options.get("initvals", {})
        is_per_chain = isinstance(given, list)
        options["initvals"] = [starts | own for own in given] if is_per_chain else starts | given
    return options
