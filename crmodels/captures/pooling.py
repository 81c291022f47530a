"""Neighbouring occasions joined into longer ones."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, carrying, kinds, lists, measurements, values
from crmodels.captures.extras import timing
from crmodels.captures.records import Records, run_starts
from crmodels.captures.regroup import refuse_extras
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Ints, listed
from crmodels.errors import DataError, warn


def pool_occasions(data: Study, by: Any) -> Parts:
    """The study with runs of `by` occasions, or of those that share a label in `by`, as one."""
    refuse_extras(data, "pooled", "states", "batches")
    if not data.has_occasions:
        raise DataError("These data hold totals, so their occasions cannot be pooled.")
    if data.lists is not None:
        return lists.merged(data, by)
    group = _groups(by, data.occasions)
    firsts = np.flatnonzero(run_starts(group))
    sizes = np.add.reduceat(data.sampled.astype(np.int64), firsts, axis=1)
    lengths = np.unique(sizes[sizes > 0])
    if not data.is_spatial and data.kind == "histories" and len(lengths) > 1:
        warn(
            f"The pooled occasions hold from {lengths[0]} to {lengths[-1]} of the old ones, so the "
            "chance of capture differs among them. Allow for that, as with p='~ time'."
        )
    table, mixed = _occasion_table(data.occasion_table, group)
    design = data._parts.design.changed(
        data.strata,
        sampled=sizes > 0,
        occasion_table=table,
        detectors=data.detectors
        and [x._with(usage=np.add.reduceat(x.usage, firsts, axis=1)) for x in data.detectors],
        # Over several nights a single-catch trap holds several animals.
        detector_type="multi" if data.detector_type == "single" else data.detector_type,
    )
    rows = data.records._replace(occasion=group[data.records.occasion])
    parts = arrays.populate(
        design,
        _allowed(rows, data.detector_type),
        data.stratum_index,
        ids=data._parts.ids,
        individuals=data._parts.individuals,
        lost=data.lost,
    )
    extras = carrying.in_longer_occasions(data, group)._replace(**kinds.pooled(data, firsts))
    if extras.measurements is not None:
        own = measurements.by_record(extras.measurements, rows, parts.records)
        extras = extras._replace(measurements=own)
    if "periods" in data.extras:
        if (data.periods[firsts][group] != data.periods).any():
            raise DataError(
                "Occasions of different periods cannot be pooled. Pool within periods, or take "
                "data.without('periods') first."
            )
        extras = extras._replace(**timing(len(firsts), data.periods[firsts], data.times))
    note = f"{data.occasions} occasions were pooled into {len(firsts)}"
    if merged := int(rows.count.sum() - parts.records.count.sum()):
        note += f", and {merged:,} repeats within them counted once"
    note += f", without {listed(mixed)}, which changes within them" if mixed else ""
    return parts._replace(extras=extras, notes=(*data.notes, note))


def _groups(by: Any, occasions: int) -> Ints:
    if np.ndim(by) == 0:
        return np.arange(occasions) // int(values.whole_numbers(by, "pool_occasions", 1))
    values.one_each(by, occasions, "pool_occasions", "occasions")
    group = pd.factorize(values.texts(by, "pool_occasions"))[0].astype(np.int64)
    if (np.diff(group) < 0).any():
        raise DataError("Only neighbouring occasions can be pooled. Keep equal labels together.")
    return group


def _allowed(rows: Records, detector_type: str | None) -> Records:
    """What the detectors can record in one occasion. A trap keeps the earliest capture."""
    if detector_type == "count":
        return rows
    keys = pd.DataFrame(dict(enumerate(rows[: 3 if detector_type == "proximity" else 2])))
    return rows.take(~keys.duplicated().to_numpy())


def _occasion_table(table: pd.DataFrame, group: Ints) -> tuple[pd.DataFrame, list[str]]:
    """Means of numbers, and text that a pool shares; and the names of the other text."""
    pooled, varying = measurements.split(table, group, int(group[-1]) + 1)
    numeric = [name for name in varying if pd.api.types.is_numeric_dtype(table[name])]
    for name in numeric:
        pooled[name] = table[name].groupby(group).mean()
    return pooled, [name for name in varying if name not in numeric]
