"""A model of a study that has a design, but no data yet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import pymc as pm

from crmodels.builders import cjs, from_observation, mark_resight, scr, unmarked
from crmodels.builders.registry import BUILDERS
from crmodels.captures.stand_in import empty, stand_in
from crmodels.errors import ModelError
from crmodels.observation import Observation
from crmodels.simulation.releases import released
from crmodels.simulation.sightings import PARTS, sighted
from crmodels.specification import specification_of

_DESIGN = ("strata", "sampled", "occasion_table", "detector_type", "usage", "units", "crs")


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """What `plan` returns. It can be simulated from, but not sampled: it has no data."""

    _model: pm.Model

    def __repr__(self) -> str:
        specification = specification_of(self._model)
        return f"<Plan: {specification.data.occasions} occasions; {specification.observation}>"


def plan(
    builder: Callable[..., pm.Model] | type[Observation],
    *,
    occasions: Any,
    detectors: Any = None,
    individuals: Any = None,
    releases: Any = None,
    **options: Any,
) -> Plan:
    """Describe a study that has not been done, for `simulate` and `simulation_study`.

    Parameters
    ----------
    builder : function, or subclass of Observation
        Such as `crmodels.m0` or `crmodels.scr`. A class is given the data, and those of `options`
        that `from_observation` does not take.
    occasions, detectors
        As in `Captures`.
    individuals : DataFrame or dict, optional
        Example values of the animals' covariates, such as ``{"sex": ["f", "m"]}``. They give the
        categories, and the centre and spread for a term like ``scale(mass)``.
    releases : int, or one a period
        For `cjs`, the animals newly marked in each stratum. One number serves for every period
        but the last. They take the states, and the rows of `individuals`, in turn.
    **options
        The rest of the design (`strata`, `sampled`, `occasion_table`, `periods`, `times`, `states`,
        `detector_type`, `usage`, `units`, `crs`), and the builder's keywords. A spatial plan needs
        a `mask`, which may also be a function of the design, such as
        ``lambda design: Mask.around(design, 100, 20)``.

        A plan for `mark_resight`, `unmarked` or `scr` with `unidentified` also needs `M`, and says
        what will be recorded. `unmarked` and `unidentified` are True or "occasion" (counts by
        detector and occasion), "detector" or "total". `marked` is the number of marks, if it will
        be known. `telemetry` lists the number of fixes from each collar. `marking` is a dict with
        the `detectors`, `occasions`, `usage` and `detector_type` of the traps.

    Examples
    --------
    >>> import crmodels as cr
    >>> planned = cr.checking.plan(cr.m0, occasions=5)
    >>> cr.simulate(planned, {"N": 100, "p": 0.3}).data.occasions
    5
    """
    if not callable(builder):
        raise ModelError(f"builder must be a function such as crmodels.m0, not {builder!r}.")
    if builder is from_observation:
        raise ModelError("To plan an observation model of your own, pass its class as builder.")
    design = {name: options.pop(name) for name in _DESIGN if name in options}
    function = getattr(builder, "func", builder)
    wanted = _records_wanted(function, options)
    if detectors is not None:
        kind = "count" if wanted else "proximity"
        design = {"detector_type": kind, **design, "detectors": detectors}
    data = empty(occasions, **design)
    timing = {name: options.pop(name) for name in ("periods", "times") if name in options}
    data, states = data.replace(**timing) if timing else data, options.pop("states", None)
    if function is cjs and releases is None:
        raise ModelError(
            "A plan for cjs needs releases: the number of animals newly marked in each period."
        )
    if releases is None and states is not None:
        raise ModelError("states apply only to a plan for crmodels.cjs, with releases.")
    if wanted:
        data = sighted(data, individuals, wanted, function is not unmarked)
    elif releases is None:
        data = stand_in(data, individuals)
    else:
        data = released(data, releases, states, individuals)
    if callable(options.get("mask")):
        options["mask"] = options["mask"](data)
    if isinstance(builder, type) and issubclass(builder, Observation):
        make: Callable[..., Observation] = builder
        own = BUILDERS["from_observation"].keywords(data)
        shared = {name: options.pop(name) for name in own if name in options}
        return Plan(from_observation(make(data, **options), **shared))
    model = cast(Callable[..., pm.Model], builder)(data, **options)
    if releases is not None and specification_of(model).yields:
        raise ModelError("releases apply only to crmodels.cjs. Here, give 'N' to simulate.")
    if specification_of(model).observation.geography is not None and options.get("mask") is None:
        raise ModelError(
            "A spatial plan needs a mask, as there are no captures to choose one from. Pass "
            "mask=crmodels.Mask.rectangle(xlim, ylim, spacing)."
        )
    if wanted and (getattr(builder, "keywords", {}) | options).get("M") is None:
        raise ModelError(
            "This plan needs M, an upper bound on N, as there are no records to choose one from. "
            "Give about three times the largest N that you will simulate."
        )
    return Plan(model)


def _records_wanted(builder: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Take from `options` what they say of records without an identity, and of marks."""
    takes = {mark_resight: PARTS, unmarked: ("unmarked",), scr: ("unidentified",)}
    names = next((own for function, own in takes.items() if function is builder), ())
    given = {name: options.pop(name) for name in names if name in options}
    wanted = {name: x for name, x in given.items() if x is not None and x is not False}
    return {"unmarked": True} | wanted if "unmarked" in names else wanted


def planned_model(source: pm.Model | Plan | None) -> pm.Model:
    """The model to simulate from."""
    model = source._model if isinstance(source, Plan) else source
    specification_of(model)
    return pm.modelcontext(model)
