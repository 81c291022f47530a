"""A model of a study that has a design, but no data yet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from crmodels.captures import Captures
from crmodels.captures.arrays import populate
from crmodels.captures.design import Design, strata_table
from crmodels.captures.records import Records
from crmodels.errors import ModelError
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
    builder: Callable[..., pm.Model],
    *,
    occasions: Any,
    detectors: Any = None,
    individuals: Any = None,
    **options: Any,
) -> Plan:
    """Describe a study that has not been done, for `simulate` and `simulation_study`.

    Parameters
    ----------
    builder : function
        Such as `crmodels.m0` or `crmodels.scr`.
    occasions, detectors
        As in `Captures`.
    individuals : DataFrame or dict, optional
        Example values of the animals' covariates, such as ``{"sex": ["f", "m"]}``. They give the
        categories, and the centre and spread for a term like ``scale(mass)``.
    **options
        The rest of the design (`strata`, `sampled`, `occasion_table`, `detector_type`, `usage`,
        `units`, `crs`), and the builder's keywords. A spatial plan needs a `mask`, which may also
        be a function of the design, such as ``lambda design: Mask.around(design, 100, 20)``.

    Examples
    --------
    >>> import crmodels as cr
    >>> planned = cr.checking.plan(cr.m0, occasions=5)
    >>> cr.simulate(planned, {"N": 100, "p": 0.3}).data.occasions
    5
    """
    if not callable(builder):
        raise ModelError(f"builder must be a function such as crmodels.m0, not {builder!r}.")
    design = {name: options.pop(name) for name in _DESIGN if name in options}
    if detectors is not None:
        design = {"detector_type": "proximity", **design, "detectors": detectors}
    data = _stand_in(_empty(occasions, **design), individuals)
    if callable(options.get("mask")):
        options["mask"] = options["mask"](data)
    model = builder(data, **options)
    if specification_of(model).data.is_spatial and options.get("mask") is None:
        raise ModelError(
            "A spatial plan needs a mask, as there are no captures to choose one from. Pass "
            "mask=crmodels.Mask.rectangle(xlim, ylim, spacing)."
        )
    return Plan(model)


def _empty(occasions: Any, strata: Any = None, **survey: Any) -> Captures:
    """The design with no animals, which the public constructors would refuse."""
    table = strata_table(strata, None, survey.get("detectors"), occasions)
    none = np.zeros(0, dtype=np.int64)
    design = Design(table, occasions=occasions, **survey)
    return Captures._of(populate(design, Records(none, none, none, none), none))


def _stand_in(design: Captures, individuals: Any) -> Captures:
    """Made-up animals, only so that a builder has every term of a formula to look at."""
    examples = None if individuals is None else pd.DataFrame(individuals)
    records: list[tuple[int, int, int]] = []
    strata: list[int] = []
    for s, sampled in enumerate(design.sampled):
        times = np.flatnonzero(sampled)
        histories = [times, times[:1], times[::2]]
        for i in range(max(3, 0 if examples is None else len(examples)) if times.size else 0):
            records += [(len(strata), t, _detector(design, s, t)) for t in histories[i % 3]]
            strata.append(s)
    if examples is not None:
        examples = examples.iloc[np.arange(len(strata)) % len(examples)].reset_index(drop=True)
    return design.with_records(*np.transpose(records), stratum_index=strata, individuals=examples)


def _detector(design: Captures, stratum: int, occasion: int) -> int:
    """The most central detector that was on, which any sensible mask surrounds."""
    if design.detectors is None:
        return -1
    array = design.detectors[stratum]
    distance = np.linalg.norm(array.xy - array.xy.mean(axis=0), axis=1)
    return int(np.where(array.usage[:, occasion] > 0, distance, np.inf).argmin())


def model_of(source: pm.Model | Plan | None) -> pm.Model:
    """The model to simulate from."""
    model = source._model if isinstance(source, Plan) else source
    specification_of(model)
    return pm.modelcontext(model)
