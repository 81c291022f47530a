"""`crmodels.sample`: pick the sampler, run it, and draw N."""

import os
from typing import Any

import numpy as np
import pymc as pm

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.formulations.specification import Specification, specification_of
from crmodels.inference.continuous import labelled, sample_continuous
from crmodels.inference.recovery import add_abundance, as_seed, finish
from crmodels.steps import CollapsedMove

TARGET_ACCEPT = 0.9


def sample(
    model: pm.Model | None = None,
    draws: int = 1000,
    *,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: Any = True,
    collapse: bool = True,
    check: bool = True,
    **options: Any,
) -> Any:
    """Draw from the posterior of a model, N included.

    Continuous models are sampled by nutpie's NUTS. With up to four unknowns, an exact independence
    sampler is tried first, and gives way to NUTS if its own check fails; ``nuts_sampler="nutpie"``
    or a `target_accept` asks for NUTS outright. Models with discrete variables use PyMC's NUTS
    beside `crmodels.steps`. A seed gives the same draws on any number of cores.

    Parameters
    ----------
    model : pymc.Model
        From a builder, extended or not. By default, the model of the current context.
    draws, tune, chains, cores, random_seed, progressbar
        As in `pm.sample`.
    collapse : bool
        Where N or z is sampled, add `crmodels.steps.CollapsedMove`. Turn it off to see how the
        papers' own samplers mix.
    check : bool
        Run `diagnose`, keep its findings with the fit, and raise the serious ones as `CRWarning`.
    **options
        Any other keyword of `pm.sample`, such as `target_accept`, `initvals` or `nuts_sampler`.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC returns. Its posterior has `N`, `p_detect` (the chance of
        being seen at least once) and the model's parameters, and for spatial models `density`.
        Under ``method="conditional"`` it is stage one of `pprb`, and has no N.

    Examples
    --------
    >>> import crmodels as cr
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> int(fit.posterior["N"].median())
    56
    """
    specification, seed = specification_of(model), as_seed(random_seed)
    model = pm.modelcontext(model)
    for name, value, least in ("draws", draws, 1), ("tune", tune, 0), ("chains", chains, 1):
        if not isinstance(value, int | np.integer) or value < least:
            raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if not options.pop("return_inferencedata", True):
        raise ModelError(
            "crmodels.sample always returns labelled draws. Use pm.sample for a trace."
        )
    run = {"draws": draws, "tune": tune, "chains": chains, "cores": cores or min(chains, _cores())}
    if not model.free_RVs:
        # Only N is left to draw. ArviZ drops an empty group, and N's arrival drops this stand-in.
        nothing = labelled(model, {"none__": np.zeros((chains, draws))}, chains, draws)
        idata = compat.make_result({"posterior": nothing})
    elif model.discrete_value_vars or _has_steps(model) or "step" in options:
        idata = _by_steps(model, specification, collapse, seed, progressbar, run, options)
    else:
        idata = _by_nuts(model, specification, seed, progressbar, run, options)
    if specification.method != "conditional":
        idata = add_abundance(idata, model, np.random.default_rng([seed, 1]))
    return finish(idata, model, seed, check)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _by_nuts(
    model: pm.Model, parts: Specification, seed: int, progressbar: Any, run: dict, options: dict
) -> Any:
    options.pop("compute_convergence_checks", None)
    only_nuts = "target_accept" in options
    if "nuts" not in options and "nuts_sampler_kwargs" not in options:
        options.setdefault("target_accept", TARGET_ACCEPT)
    sampler, given = options.pop("nuts_sampler", None), options.get("initvals") or {}
    is_plain = set(options) <= {"target_accept", "initvals"} and isinstance(given, dict)
    if not is_plain or sampler not in (None, "nutpie") or model.observed_RVs or not run["tune"]:
        if sampler is not None:
            options["nuts_sampler"] = sampler
        return _by_pymc(model, parts, seed, progressbar, run, options)
    return sample_continuous(
        *(model, parts, given),
        only_nuts=only_nuts or sampler is not None,
        target_accept=options["target_accept"],
        progressbar=bool(progressbar),
        seed=seed,
        **run,
    )


def _by_steps(
    model: pm.Model,
    parts: Specification,
    collapse: bool,
    seed: int,
    progressbar: Any,
    run: dict,
    options: dict,
) -> Any:
    if options.get("nuts_sampler", "pymc") != "pymc":
        raise ModelError(
            f"nuts_sampler={options['nuts_sampler']!r} cannot sample the latent variables of "
            "this model. Leave it out, or build the model with method='marginal'."
        )
    if "nuts" not in options and "step" not in options and _needs_nuts(model):
        options.setdefault("target_accept", TARGET_ACCEPT)
    if collapse and parts.latent is not None and _has_steps(model):
        given = options.get("step") or []
        options["step"] = [
            CollapsedMove(model=model),
            *(given if isinstance(given, list | tuple) else [given]),
        ]
    return _by_pymc(model, parts, seed, progressbar, run, options)


def _has_steps(model: pm.Model) -> bool:
    return any(hasattr(x.tag, "crmodels_step") for x in model.free_RVs)


def _needs_nuts(model: pm.Model) -> bool:
    return any(x.dtype == "float64" and not hasattr(x.tag, "crmodels_step") for x in model.free_RVs)


def _by_pymc(
    model: pm.Model, parts: Specification, seed: int, progressbar: Any, run: dict, options: dict
) -> Any:
    sampler = options.get("nuts_sampler", "pymc")
    if sampler == "pymc" and "backend" not in options:
        # PyMC 5 would otherwise need a C++ compiler.
        options.setdefault("compile_kwargs", {"mode": "NUMBA"})
    if sampler != "nutpie":
        options.setdefault("initvals", parts.priors.starts)
    options.setdefault("compute_convergence_checks", False)
    return pm.sample(model=model, random_seed=seed, progressbar=progressbar, **run, **options)
