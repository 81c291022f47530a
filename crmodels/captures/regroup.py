"""The same captures under other strata, or without their detectors."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, carrying, kinds, values
from crmodels.captures.design import Design, strata_table
from crmodels.captures.extras import IDENTITY
from crmodels.captures.measurements import by_record
from crmodels.captures.records import run_starts
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Ints
from crmodels.errors import DataError

NO_HISTORIES = (
    "Batch marks do not tell one animal from another. For the counts, see data.catches()."
)


def nonspatial(data: Study) -> Parts:
    """Captures collapsed over detectors."""
    refuse_extras(data, "collapsed over detectors", *IDENTITY)
    parts, rows = data._parts, data.records
    if data.has_occasions or (data.sampled.sum(axis=1) == 1).all():
        rows = rows.take(run_starts(rows.animal, rows.occasion))
        rows = rows._replace(count=np.ones_like(rows.count))
    elif data.detector_type in ("multi", "single"):
        rows = arrays.total_rows(data.capture_counts)
    else:
        raise DataError(
            f"Totals at {data.detector_type} detectors do not say on how many occasions an animal "
            "was seen. Give `y` as animal x occasion x detector, or fit a spatial model."
        )
    design = parts.design.changed(data.strata, sampled=data.sampled, detector_type=None)
    rows, extras = rows._replace(detector=np.full_like(rows.animal, -1)), parts.extras
    if extras.state is not None:
        firsts = run_starts(*data.records[:2])
        if (run_starts(*data.records[:2], extras.state) != firsts).any():
            raise DataError(
                "An animal is in two states on one occasion, so the study cannot be collapsed over "
                "detectors. Mend it, or take data.without('states') first."
            )
        extras = extras._replace(state=extras.state[firsts])
    if extras.measurements is not None:
        placeless = data.records._replace(detector=np.full_like(data.records.animal, -1))
        extras = extras._replace(measurements=by_record(extras.measurements, placeless, rows))
    return parts._replace(design=design, records=rows, extras=extras)


def pooled(data: Study) -> Parts:
    """All strata as one."""
    refuse_extras(data, "pooled", "telemetry", "marking")
    design = _alike_design(data, strata_table(None, None), None)
    parts = data._parts._replace(design=design, stratum_index=np.zeros(data.n, dtype=np.int64))
    kind = kinds.regrouped(data, design, np.array([-1]))
    parts = parts._replace(extras=carrying.in_one_stratum(data)._replace(**kind))
    if parts.ids is not None and not pd.Index(parts.ids).is_unique:
        labels = data._parts.design.labels[data.stratum_index]
        parts = parts._replace(ids=labels + ":" + parts.ids)
    return parts


def replace(
    data: Study, individuals: Any, stratum: Any, strata: Any, occasion_table: Any, sampled: Any
) -> Parts:
    """The study with the parts that are not None replaced, validated afresh."""
    parts, old = data._parts, data._parts.design
    if all(x is None for x in (individuals, stratum, strata, occasion_table, sampled)):
        return parts
    if data.kind == "batches" and (individuals is not None or stratum is not None):
        raise DataError(NO_HISTORIES)
    individuals = parts.individuals if individuals is None else individuals
    changes = {} if occasion_table is None else {"occasion_table": occasion_table}
    stratum = arrays.stratum_labels(stratum, individuals, data.n, parts.ids)
    table = old.strata if stratum is None and strata is None else strata_table(strata, stratum)
    source = pd.Index(old.labels).get_indexer(values.texts(table.index, "strata"))
    if stratum is not None or not np.array_equal(source, np.arange(len(old.labels))):
        refuse_extras(data, "regrouped", *IDENTITY)
    if stratum is None and (data.is_stratified or len(table) > 1):
        stratum = old.labels[data.stratum_index]
    if (source >= 0).all():
        design = old.changed(
            table,
            sampled=old.sampled[source] if sampled is None else sampled,
            detectors=old.detectors and [old.detectors[s] for s in source],
            **changes,
        )
    else:
        design = _alike_design(data, table, sampled, **changes)
    index = design.index_of(stratum, data.n)
    if old.detectors and design.detectors:
        for before, after in set(zip(data.stratum_index, index, strict=True)):
            if not np.array_equal(old.detectors[before].xy, design.detectors[after].xy):
                raise DataError("`stratum` moves an animal to a stratum with other detectors.")
    if (
        sampled is not None
        and design.detectors
        and (np.asarray(sampled, bool) > design.sampled).any()
    ):
        raise DataError("`sampled` includes an occasion on which no detector has any usage.")
    carrying.check_counts(data, design)
    parts = parts._replace(extras=parts.extras._replace(**kinds.regrouped(data, design, source)))
    replaced = arrays.populate(
        design, data.records, index, ids=parts.ids, individuals=individuals, lost=data.lost
    )
    return replaced._replace(
        has_occasions=data.has_occasions, extras=parts.extras, notes=parts.notes
    )


def _alike_design(data: Study, table: pd.DataFrame, sampled: Any, **changes: Any) -> Design:
    """New strata that are all surveyed as the present ones are, which must agree."""
    if sampled is None and (data.sampled != data.sampled[0]).any():
        raise DataError(
            "The strata were sampled on different occasions, so their animals had different "
            "chances of capture and cannot be regrouped. Keep the strata and fit them together."
        )
    if data.detectors and len(set(data.detectors)) > 1:
        raise DataError(
            "The strata differ in their detectors or usage, so they cannot be regrouped. "
            "Keep the strata and fit them together."
        )
    return data._parts.design.changed(
        table,
        sampled=data.sampled[0] if sampled is None else sampled,
        detectors=data.detectors and data.detectors[0],
        **changes,
    )


def refuse_extras(data: Study, change: str, *names: str) -> None:
    if found := [name for name in names if name in data.extras]:
        remedy = f"Take data.without({values.listed(found)}) first."
        raise DataError(
            f"A study with {found[0]} cannot be {change}. "
            + (NO_HISTORIES if "batches" in found else remedy)
        )


def ended(data: Study, last: Ints) -> Parts:
    """The study with each animal lost at its capture on occasion `last`, if the study has that."""
    kept = np.flatnonzero(data.records.occasion <= last[data.records.animal])
    return data._parts._replace(
        records=data.records.take(kept), lost=last < data.occasions, extras=data._extras.take(kept)
    )
