"""Which sampler runs: the first that suits the model and honours every keyword given."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pymc as pm
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods import STEP_METHODS
from pytensor.compile.mode import get_mode

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.inference.keywords import named_parameters, refuse_unknown, step_settings
from crmodels.specification import Specification
from crmodels.steps.collapsed import can_collapse

Route = Literal["direct", "continuous", "steps", "pymc", "nutpie", "numpyro", "blackjax"]
"""Only N to draw; `sample_continuous`; and `pm.sample` with step methods or with one NUTS."""

_ANY_CHAIN = {"quiet", "compute_convergence_checks", "nuts_sampler", "nuts"}
_ANY_PYMC = {*_ANY_CHAIN, "var_names", "blas_cores"}
_PYMC_LOOP = {
    *_ANY_PYMC,
    *("initvals", "idata_kwargs", "compile_kwargs", "backend", "progressbar_theme"),
    *("trace", "callback", "mp_ctx", "discard_tuned_samples", "keep_warning_stat"),
}
_NUTPIE_ON_6 = {"initvals", "idata_kwargs", "backend", "progressbar_theme"}
_HONOURED: dict[Route, set[str]] = {
    "direct": {"quiet"},
    "continuous": {*_ANY_CHAIN, "initvals"},
    "steps": {*_PYMC_LOOP, "step"},
    "pymc": {*_PYMC_LOOP, "init", "n_init", "jitter_max_retries"},
    "nutpie": {*_ANY_PYMC, "discard_tuned_samples", "compile_kwargs"}
    | (_NUTPIE_ON_6 if compat.IS_PYMC_6 else set()),
    "numpyro": {*_ANY_PYMC, "initvals", "idata_kwargs", "backend", "compile_kwargs"},
    "blackjax": {*_ANY_PYMC, "initvals", "idata_kwargs", "backend", "compile_kwargs"},
}
# They would undo an argument of `sample`, return no draws, or be ignored for a PyMC model.
_NOT_FOR_NUTPIE = {
    *("compiled_model", "draws", "tune", "chains", "seed", "num_draws", "num_tune", "num_chains"),
    *("progress_bar", "blocking", "return_raw_trace", "init_mean"),
}


def choose(
    model: pm.Model,
    specifications: Sequence[Specification],
    options: Mapping,
    collapse: bool,
    tune: int,
) -> Route:
    """The route for `checked` keywords."""
    if not tune and "target_accept" in options.get("nuts", {}):
        raise ModelError("target_accept is reached by tuning. Leave it out, or set tune above 0.")
    asked = options.get("nuts_sampler")
    if not model.free_RVs:
        return _first(["direct"], options, "Every parameter is fixed and N is drawn directly")
    if model.discrete_value_vars or _has_steps(model) or "step" in options:
        if asked not in (None, "pymc"):
            raise ModelError(
                f"nuts_sampler={asked!r} cannot sample the latent variables of this model, or run "
                "beside a step. Leave it out, or build the model with method='marginal'."
            )
        return _first(["steps"], options, "This model is sampled by step methods")
    routes: list[Route] = ["continuous"] if tune else []
    if asked is not None:
        routes = [*routes, asked] if asked == "nutpie" else [asked]
        return _first(routes, options, f"This model is sampled with nuts_sampler={asked!r}")
    has_effects = any(x.latent and x.latent.effects for x in specifications)
    collapses = collapse and any(map(can_collapse, specifications))
    if collapses or (has_effects and "nuts" not in options):
        routes.insert(0, "steps")
    prefers_nutpie = compat.IS_PYMC_6 and tune and "idata_kwargs" not in options
    routes += ["nutpie", "pymc"] if prefers_nutpie else ["pymc", "nutpie"]
    return _first(routes, options, "This model is sampled by NUTS")


def assigned_steps(model: pm.Model, options: Mapping) -> set[str]:
    """The names of the steps that PyMC will add. It refuses settings for any other."""
    steps = {x.name: x for x in assign_step_methods(model, options.get("step"))[1]}
    for name in sorted({x.name for x in STEP_METHODS} & set(options)):
        if name not in steps:
            raise ModelError(
                f"The settings {', '.join(options[name])} are for the step {name!r}, but the steps "
                f"chosen for this model are: {', '.join(steps) or 'none'}. Leave them out, or give "
                "them to a step of your own as you make it."
            )
        refuse_unknown(options[name], step_settings(steps[name]), f"{name} has no setting")
    return set(steps)


def _has_steps(model: pm.Model) -> bool:
    return any(hasattr(x.tag, "crmodels_step") for x in model.free_RVs)


def _first(routes: list[Route], options: Mapping, how: str) -> Route:
    ignored = []
    for route in routes:
        if not (own := _ignored(route, options)):
            return route
        ignored.append(own)
    fewest = min(reversed(ignored), key=len)
    remedy = "Leave it out" if len(fewest) == 1 else "Leave them out"
    if routes[-1] not in ("direct", "steps") and not _ignored("pymc", options):
        remedy += ", or use nuts_sampler='pymc'"
    raise ModelError(f"{how}, so {' and '.join(fewest)} would be ignored. {remedy}.")


def _ignored(route: Route, options: Mapping) -> list[str]:
    """The keywords, and the settings within them, that would have no effect."""
    honoured = _HONOURED[route]
    if route == "steps":
        honoured = honoured | {step.name for step in STEP_METHODS}
    names = [name for name in options if name not in honoured and name != "nuts"]
    names += [
        name if name == "target_accept" else f"nuts[{name!r}]"
        for name in options.get("nuts", {})
        if not _takes_setting(route, name)
    ]
    if route == "continuous" and isinstance(options.get("initvals"), list):
        names.append("a list of initvals")
    if route in ("nutpie", "numpyro", "blackjax"):
        names += [name for name in _ignored_outside_pymc(route, options) if name not in names]
    return names


def _takes_setting(route: Route, name: str) -> bool:
    if route in ("direct", "continuous"):
        return route == "continuous" and name == "target_accept"
    if route in ("steps", "pymc"):
        return name in step_settings(pm.NUTS)
    # The samplers on JAX refuse what they do not know.
    return route != "nutpie" or _nutpie_takes(name)


def _nutpie_takes(name: str) -> bool:
    import nutpie

    others = {"max_treedepth", "backend", "gradient_backend"}
    others |= {"low_rank_modified_mass_matrix", "transform_adapt", "use_grad_based_mass_matrix"}
    if name in {*named_parameters(nutpie.sample), *others, *_NOT_FOR_NUTPIE}:
        return name not in _NOT_FOR_NUTPIE
    # nutpie does not list its settings, but it looks for the name before it reads the value.
    try:
        setattr(nutpie._lib.PyNutsSettings.Diag(0), name, None)
    except (AttributeError, TypeError, ValueError) as error:
        return not isinstance(error, AttributeError)
    return True


def _ignored_outside_pymc(route: Route, options: Mapping) -> list[str]:
    names, compiling = [], options.get("compile_kwargs", {})
    mode = options.get("backend", compiling.get("mode"))
    linkers = {"NumbaLinker"} if route == "nutpie" else {"JAXLinker"}
    if route == "nutpie" and compat.IS_PYMC_6:
        linkers.add("JAXLinker")
        if isinstance(options.get("initvals"), list):
            names.append("a list of initvals")
        unused = options.get("idata_kwargs", {}).keys() - {"include_transformed", "log_likelihood"}
        names += [f"idata_kwargs[{name!r}]" for name in sorted(unused)]
    else:
        names += [f"compile_kwargs[{name!r}]" for name in compiling if name != "mode"]
    if mode is not None and _linker(mode) not in linkers:
        names.append("backend" if "backend" in options else "compile_kwargs['mode']")
    return names


def _linker(mode: Any) -> str:
    if isinstance(mode, str):
        return {"NUMBA": "NumbaLinker", "JAX": "JAXLinker"}.get(mode.upper(), mode)
    return type(get_mode(mode).linker).__name__
