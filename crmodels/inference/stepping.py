"""The steps that `crmodels.sample` gives `pm.sample`, and a trace that needs no compiling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.inference.keywords import refuse_unknown
from crmodels.specification import Specification, specifications_of
from crmodels.steps import CollapsedMove, OwnChain, Sweep
from crmodels.steps.base import Point, PointFunction
from crmodels.steps.collapsed import can_collapse
from crmodels.steps.sweep import parameters_of
from crmodels.steps.sweeping.sweeper import Unsuited


def with_steps(
    model: pm.Model, options: dict[str, Any], collapse: bool, sweeps: int | None
) -> dict[str, Any]:
    """`options` with a collapsed move and a sweep for each builder's model that can have them."""
    given, rest = options.get("step", []), dict(options)
    moved = {step.part for step in given if isinstance(step, CollapsedMove)}
    taken = {model.values_to_rvs[x] for step in given for x in step.vars}
    start = model.initial_point(0)
    own_sweeps: list[Any] = []
    moves, obstacle = [], "This model has no latent variables left to a sweep."
    for specification in specifications_of(model):
        own = [x for x in specification.theta.values() if _is_for_own_chain(x)]
        if own and taken.isdisjoint(own):
            own_sweeps.append(OwnChain(own, sweeps=sweeps, model=model))
        if (latent := specification.latent) is None:
            continue
        settings = {"part": specification.part, "model": model, "initial_point": start}
        if collapse and can_collapse(specification) and specification.part not in moved:
            moves.append(CollapsedMove(**settings))
        if not _has_state(model, specification) or not taken.isdisjoint(latent.terms):
            continue
        settings["sweeps"] = sweeps
        if specification.method == "count_prior":
            asked = options.get("add_subtract", {})
            refuse_unknown(asked, ("proposal", "proposals"), "add_subtract has no setting")
            settings |= asked
        parameters = [] if "nuts" in options else parameters_of(model, specification, start)
        try:
            own_sweeps.append(Sweep([x for x in parameters if x not in taken], **settings))
        except Unsuited as error:
            obstacle = str(error)
        else:
            if specification.method == "count_prior":
                rest.pop("add_subtract", None)
    if sweeps is not None and not own_sweeps:
        raise ModelError(f"sweeps would be ignored. {obstacle} Leave it out.")
    steps = [*moves, *own_sweeps, *given]
    if {"trace", "compile_kwargs", "backend"}.isdisjoint(options):
        keeps_tuning = "callback" in options or not options.get("discard_tuned_samples", True)
        rest["trace"] = _trace_of(model, options.get("var_names"), start, keeps_tuning)
    return rest | {"step": steps} if steps else rest


def _is_for_own_chain(variable: Any) -> bool:
    return getattr(variable.tag, "crmodels_step", None) == OwnChain.name


def _has_state(model: pm.Model, specification: Specification) -> bool:
    """Whether it samples N, z or any effect."""
    latent = specification.latent
    return latent is not None and any(x in latent.terms for x in model.free_RVs)


class _Trace(NDArray):
    keeps_tuning = True

    def record(self, point: Point, sampler_stats: Any = None, *, in_warmup: bool) -> None:
        """Of a tuning draw that nobody will see, only the statistics."""
        if self.keeps_tuning or not in_warmup:
            super().record(point, sampler_stats, in_warmup=in_warmup)
            return
        for columns, stats in zip(self._stats or (), sampler_stats or (), strict=True):
            for name, value in stats.items():
                columns[name][self.draw_idx] = value
        self.draw_idx += 1

    def __copy__(self) -> "_Trace":
        """PyMC copies a trace for each chain, and each needs its own draws."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self), samples={})
        return other


def _trace_of(
    model: pm.Model, var_names: Sequence[str] | None, start: Point, keeps_tuning: bool
) -> _Trace:
    """PyMC's own trace, but for its function of a point, which PyMC compiles for every study."""
    if var_names is None:
        variables = model.unobserved_value_vars
    else:
        kept = [x for x in model.unobserved_RVs if x.name in var_names]
        variables = model.replace_rvs_by_values(kept)
    inputs, wanted = [x.name for x in model.value_vars], [x.name for x in variables]
    computed = {x.name: x for x in variables if x not in model.value_vars}
    function = PointFunction(model, list(computed.values()))

    def values_at(*values: np.ndarray, **point: np.ndarray) -> list[np.ndarray]:
        point = point or dict(zip(inputs, values, strict=True))
        point.update(zip(computed, function(point), strict=True))
        return [np.asarray(point[name]) for name in wanted]

    trace = _Trace(model=model, vars=variables, test_point=start, fn=values_at)
    trace.keeps_tuning = keeps_tuning
    return trace


def with_divergences(idata: Any) -> Any:
    """Programs count a fit's divergences, and steps that follow no gradient have none."""
    datasets = compat.groups(idata)
    if (stats := datasets.get("sample_stats")) is None or "diverging" in stats:
        return idata
    none = np.zeros((stats.sizes["chain"], stats.sizes["draw"]), dtype=bool)
    datasets["sample_stats"] = stats.assign(diverging=(("chain", "draw"), none))
    return compat.make_result(datasets, idata.attrs)
