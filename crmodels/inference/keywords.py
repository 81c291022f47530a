"""The keywords of `crmodels.sample`, checked and brought to one spelling.

`pm.sample` passes what it does not know down to its samplers, which may drop it without a word.
"""

import inspect
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, CompoundStep
from pytensor.graph import Variable

from crmodels.errors import ModelError
from crmodels.inference.limits import shapes_of
from crmodels.specification import specifications_of
from crmodels.variables import fixed_value

SAMPLERS = ("pymc", "nutpie", "numpyro", "blackjax")
_OURS = (
    "draws",
    "ess",
    "max_draws",
    "tune",
    "chains",
    "cores",
    "random_seed",
    "progressbar",
    "collapse",
    "sweeps",
    "keep_animals",
    "check",
)
_BAR_STYLES = (
    *("combined", "combined+stats", "stats+combined"),
    *("split", "split+stats", "stats+split"),
)
_SWITCHES = (
    *("quiet", "discard_tuned_samples", "compute_convergence_checks"),
    *("keep_warning_stat", "return_inferencedata"),
)
_GIVEN_BY_PYMC = {"self", "vars", "model", "rng", "initial_point", "compile_kwargs"}


def whole(name: str, value: Any, least: int) -> int:
    """`value` as a Python integer, which cannot overflow."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def switch(name: str, value: Any) -> bool:
    """`value` as True or False. Any text would count as true, "no" included."""
    if not (value is None or (isinstance(value, int | np.integer | np.bool_) and value in (0, 1))):
        raise ModelError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_progressbar(value: Any) -> bool | str:
    """True, False, or one of PyMC's styles."""
    is_style = isinstance(value, str) and value in _BAR_STYLES
    return value if is_style else switch("progressbar", value)


def refuse_unknown(names: Collection[Any], known: Collection[str], what: str) -> None:
    """Refuse the first of `names` that is not `known`. `what` begins the message."""
    if unknown := [name for name in names if name not in known]:
        close = get_close_matches(str(unknown[0]), known, 1)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        choices = f"Use one of: {', '.join(sorted(known))}." if known else "Leave it out."
        raise ModelError(f"{what} {unknown[0]!r}.{guess} {choices}")


def named_parameters(function: Any) -> dict[str, Any]:
    """The names that a function takes, with their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return {
        x.name: x.default for x in parameters if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)
    }


def step_settings(step: type) -> set[str]:
    """The settings of a step method, which passes those that it lacks to its base classes."""
    names: set[str] = set()
    for base in step.__mro__:
        if "__init__" in vars(base):
            names |= set(named_parameters(vars(base)["__init__"]))
    return names - _GIVEN_BY_PYMC


def checked(options: Mapping[str, Any], model: pm.Model, chains: int) -> dict[str, Any]:
    """Keywords of `pm.sample` with good values, less those that ask for nothing.

    All settings of NUTS are gathered under "nuts". `initvals` is keyed by names, and `step` is a
    list. The caller's own objects are never changed.
    """
    defaults = named_parameters(pm.sample)
    steps = {step.name for step in STEP_METHODS}
    loose = step_settings(pm.NUTS)
    known = {*defaults, *_OURS, *steps, *loose}
    if unknown := [name for name in options if name not in known]:
        close = get_close_matches(unknown[0], known, 1)
        remedy = f"Did you mean {close[0]!r}?" if close else "It takes those of pm.sample."
        raise ModelError(f"crmodels.sample has no keyword {unknown[0]!r}. {remedy}")
    defaults |= {"compute_convergence_checks": False, "nuts_sampler": None}
    kept: dict[str, Any] = {}
    for name, given in options.items():
        value = switch(name, given) if name in _SWITCHES else given
        default = defaults.get(name)
        is_default = type(value) is type(default) and value == default
        is_empty = name != "var_names" and isinstance(value, dict | list | tuple) and not value
        if not (is_default or is_empty):
            kept[name] = value
    if "return_inferencedata" in kept:
        raise ModelError(
            "crmodels.sample always returns labelled draws. Use pm.sample for a trace."
        )
    for name in {*steps, "nuts_sampler_kwargs", "idata_kwargs", "compile_kwargs"} & set(kept):
        if not isinstance(kept[name], Mapping):
            raise ModelError(f"{name} must be a dict of settings, not {kept[name]!r}.")
        kept[name] = dict(kept[name])
    _gather_nuts(kept, loose)
    _check_values(kept)
    if "initvals" in kept:
        kept["initvals"] = _initvals(kept["initvals"], model, chains)
    if "var_names" in kept:
        kept["var_names"] = _var_names(kept["var_names"], model)
    if "step" in kept:
        kept["step"] = _steps(kept["step"])
    if "idata_kwargs" in kept:
        _check_idata_kwargs(kept, model)
    return kept


def _gather_nuts(options: dict[str, Any], loose: set[str]) -> None:
    sources = [options.pop(name, {}) for name in ("nuts", "nuts_sampler_kwargs")]
    sources.append({name: options.pop(name) for name in loose & set(options)})
    settings: dict[str, Any] = {}
    for source in sources:
        for given, value in source.items():
            name = "max_treedepth" if given == "maxdepth" else given  # nutpie's name for it
            if name in settings:
                raise ModelError(f"{name} is given twice. Give it once, in nuts={{...}}.")
            settings[name] = value
    if settings:
        options["nuts"] = settings


def _check_values(options: Mapping[str, Any]) -> None:
    settings = options.get("nuts", {})
    target = settings.get("target_accept", 0.5)
    if not (isinstance(target, Real) and 0 < float(target) < 1):
        raise ModelError(f"target_accept must be between 0 and 1, such as 0.95, not {target!r}.")
    for name in {"max_treedepth", "early_max_treedepth"} & set(settings):
        whole(name, settings[name], 1)
    for name, least in ("n_init", 1), ("jitter_max_retries", 0):
        if name in options:
            whole(name, options[name], least)
    if "nuts_sampler" in options:
        refuse_unknown([options["nuts_sampler"]], SAMPLERS, "nuts_sampler cannot be")
    if "callback" in options and not callable(options["callback"]):
        raise ModelError(f"callback must be a function, not {options['callback']!r}.")
    init = str(options.get("init", "jitter")).lower()
    if "n_init" in options and "advi" not in init:
        raise ModelError("n_init counts the iterations of ADVI. Set init='advi', or leave it out.")
    if "jitter_max_retries" in options and "jitter" not in init:
        raise ModelError(f"init={init!r} has no jitter, so leave jitter_max_retries out.")
    if "backend" in options and "mode" in options.get("compile_kwargs", {}):
        raise ModelError("backend and compile_kwargs['mode'] are one setting. Give one of them.")


def _initvals(given: Any, model: pm.Model, chains: int) -> dict | list[dict]:
    if isinstance(given, Mapping):
        return _start(given, model)
    is_list = isinstance(given, Sequence) and all(isinstance(x, Mapping | None) for x in given)
    if not is_list or len(given) != chains:
        raise ModelError(
            "initvals must be a dict of starting values by name, or a list of one such dict for "
            f"each of the {chains} chains."
        )
    return [_start(own or {}, model) for own in given]


def _start(given: Mapping[Any, Any], model: pm.Model) -> dict[str, Any]:
    start = {getattr(key, "name", key): value for key, value in given.items()}
    free = {x.name: x for x in model.free_RVs}
    transformed = {x.name: x for x in model.value_vars if x.name not in free}
    # PyMC takes a start for a quantity that is computed from others, and never uses it.
    refuse_unknown(
        start.keys() - transformed.keys(),
        free,
        "initvals can start only the variables that are sampled, and not",
    )
    shapes = shapes_of([(free | transformed)[name] for name in start], model)
    for (name, value), shape in zip(start.items(), shapes, strict=True):
        is_strategy = isinstance(value, str) and value in ("prior", "support_point")
        if is_strategy or value is None or isinstance(value, Variable):
            continue
        try:
            numbers = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        is_whole = name in free and free[name].dtype.startswith("int")
        is_valid = np.isfinite(numbers).all() and not (is_whole and (numbers % 1).any())
        if numbers.shape != shape or not is_valid:
            kind = "whole number" if is_whole else "finite number"
            wanted = f"an array of {kind}s, of shape {shape}" if shape else f"a {kind}"
            raise ModelError(f"initvals[{name!r}] must be {wanted}.")
    return start


def _var_names(given: Any, model: pm.Model) -> list[str]:
    is_several = isinstance(given, Collection) and not isinstance(given, str)
    names = list(given) if is_several else [given]
    known = [x.name for x in model.unobserved_RVs]
    specifications = specifications_of(model)
    # These are added after sampling, so they are in every result.
    added = [x.prefix + name for x in specifications for name in ("N", *x.yields)]
    refuse_unknown(names, {*known, *added}, "var_names cannot hold")
    needed = {
        x.name for own in specifications for x in own.theta.values() if fixed_value(x) is None
    }
    needed |= set(added) & set(known)
    kept = [name for name in known if name in names]
    if (lacking := sorted(needed - set(kept))) or not kept:
        raise ModelError(
            "var_names must hold the model's parameters, which N and the checks need. Add: "
            f"{', '.join(lacking or known)}."
        )
    return kept


def without_animals(options: dict[str, Any], model: pm.Model) -> dict[str, Any]:
    """`options` with `var_names` that leave out whatever has a value for each animal."""
    dims = {x.prefix + "animal" for x in specifications_of(model)} | {"animal"}
    names = options.get("var_names", [x.name for x in model.unobserved_RVs])
    kept = [name for name in names if dims.isdisjoint(model.named_vars_to_dims.get(name, ()))]
    return options if kept == names else options | {"var_names": kept}


def _steps(given: Any) -> list:
    steps = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(step, BlockedStep | CompoundStep) for step in steps):
        raise ModelError(
            f"step must be a step method such as pm.Slice(model=model), or a list, not {given!r}."
        )
    return steps


def _check_idata_kwargs(options: Mapping[str, Any], model: pm.Model) -> None:
    given, known = options["idata_kwargs"], named_parameters(pm.to_inference_data)
    refuse_unknown(given, known.keys() - {"trace"}, "idata_kwargs cannot hold")
    if asked := given.get("log_likelihood"):
        if asked is not True:
            observed = [x.name for x in model.observed_RVs]
            refuse_unknown(asked, observed, "idata_kwargs['log_likelihood'] cannot hold")
        for specification in specifications_of(model):
            specification.check_independent()
    if given.get("save_warmup") and "discard_tuned_samples" not in options:
        raise ModelError("idata_kwargs['save_warmup'] needs discard_tuned_samples=False.")
    if given.get("include_transformed") and "var_names" in options:
        raise ModelError(
            "var_names leaves out what idata_kwargs['include_transformed'] asks for. Give one."
        )
