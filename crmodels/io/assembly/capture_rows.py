"""The last step for rows of captures: merge what the caller allows, order them, and assemble."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, Detectors, values
from crmodels.captures.design import Design
from crmodels.captures.rows import CaptureRows, assemble
from crmodels.captures.unmarked import no_animals
from crmodels.captures.values import Bools, Ints
from crmodels.errors import DataError
from crmodels.io.assembly.history_rows import DROP_EMPTY, NO_CAPTURE_LEFT
from crmodels.io.options import Reading


def study_from_captures(
    rows: CaptureRows,
    usable: Bools,
    survey: dict[str, Any],
    reading: Reading,
    *,
    sort: bool,
    moments: np.ndarray | None = None,
    others: Bools | None = None,
    may_be_empty: bool = False,
) -> Captures:
    """A study from the usable rows. With `sort`, it does not depend on the order of the rows.

    `moments` then say which of an animal's captures within an occasion came first. `others` marks
    the rows of records without identity, which are added later.
    """
    options = reading.options
    labels = pd.Index(values.texts(survey["strata"].index, "strata"))
    stratum = labels.get_indexer(rows.stratum)
    if options.drop_empty and rows.count is not None:
        totals = pd.Series(rows.count * usable).groupby([stratum, rows.individual])
        reading.leave_out(int((totals.sum() == 0).sum()), NO_CAPTURE_LEFT)
        usable = usable & (totals.transform("sum").to_numpy() > 0)
    order = np.flatnonzero(usable)
    proven = np.flatnonzero(usable if others is None else usable | others)
    proof, proof_stratum = (
        _taken(rows, proven[: None if options.assume_working else 0]),
        stratum[proven],
    )
    if sort:
        codes, names = pd.factorize(rows.individual[order])
        keys = list(map(values.natural_key, names))
        rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
        within = () if moments is None else (moments[order],)
        order = order[np.lexsort((*within, rank[codes], stratum[order]))]
    rows, stratum = _taken(rows, order), stratum[order]
    kind = survey.get("detector_type")
    if kind is None and rows.detector is not None:
        reading.note("no `detectors` given, so the captures were read as non-spatial")
        if (rows.occasion < 0).any():
            raise DataError("Totals at detectors need their coordinates. Give `detectors`.")
        if merged := _count_once(rows, stratum, by_detector=False):
            reading.doubt(
                f"{merged} captures repeat an animal within an occasion and were counted once. "
                "Give `detectors` to keep the places."
            )
        rows.detector = None
    elif options.keep_first and kind in (None, "multi", "single") and (rows.occasion >= 0).all():
        merged = _count_once(rows, stratum, by_detector=False)
        reading.leave_out(merged, "captures after an animal's first of the occasion were left out")
    elif options.merge_repeats and kind != "count" and (rows.occasion >= 0).all():
        merged = _count_once(rows, stratum, by_detector=kind is not None)
        reading.note(f"{merged:,} repeats within an occasion counted once")
    if kind is not None:
        survey |= {"units": options.units, "crs": options.crs}
        if options.units and options.crs and options.units == "m":
            survey["units"] = None
        if options.assume_working:
            survey["detectors"] = [
                _switched_on(array, _taken(proof, np.flatnonzero(proof_stratum == s)), reading)
                for s, array in enumerate(survey["detectors"])
            ]
    if not len(order) and (may_be_empty or "unmarked" in reading.counts):
        rows.problems.raise_any()
        survey.pop("individuals", None)
        return Captures._of(no_animals(Design(survey.pop("strata"), **survey)))
    if not len(order) and "unidentified" in reading.counts:
        rows.problems.raise_any()
        raise DataError(
            "No animal was identified. To fit the counts alone, name them in `unmarked`."
        )
    try:
        # A table of the marked animals may list those that were never seen.
        is_partial = reading.is_partial or bool(options.drop_empty) or "unmarked" in reading.counts
        return Captures._of(assemble(rows, is_partial=is_partial, **survey))
    except DataError as error:
        raise DataError(
            "\n".join([str(error), *_hints(str(error), rows, stratum, reading)])
        ) from None


def _hints(faults: str, rows: CaptureRows, stratum: Ints, reading: Reading) -> Iterator[str]:
    """The options that would mend these faults."""
    if "more than once" in faults and (rows.occasion >= 0).all():
        keys = pd.DataFrame({"stratum": stratum, "id": rows.individual, "occasion": rows.occasion})
        elsewhere = keys.duplicated() & ~keys.assign(detector=rows.detector).duplicated()
        if "more than once on occasion" in faults and elsewhere.any():
            yield "To keep an animal's first capture of each occasion, pass keep_first=True."
        else:
            yield "To count repeats within an occasion once, pass merge_repeats=True."
    if "when it was off" in faults and not reading.options.assume_working:
        yield "If a capture proves that it worked, pass assume_working=True."
    if "has no capture." in faults or ", with no capture" in faults:
        yield DROP_EMPTY
    if "but the study has" in faults and rows.occasion.min() > 0:
        span = f"{rows.occasion.min() + 1}:{rows.occasion.max() + 1}"
        yield f"If the numbers only label the occasions, pass occasion_labels={[span]!r}."


def _taken(rows: CaptureRows, order: Ints) -> CaptureRows:
    names = ("individual", "occasion", "detector", "stratum", "count", "lost", "state")
    columns = {name: x[order] for name in names if (x := getattr(rows, name)) is not None}
    return replace(
        rows,
        where=lambda i: rows.where(int(order[i])),
        covariates=None if rows.covariates is None else rows.covariates.iloc[order],
        **columns,
    )


def _count_once(rows: CaptureRows, stratum: Ints, by_detector: bool) -> int:
    """Set repeats to a count of zero, keeping their rows so that covariates are still checked."""
    count = np.ones(len(stratum), dtype=np.int64) if rows.count is None else rows.count
    keys = {"stratum": stratum, "id": rows.individual, "occasion": rows.occasion, "real": count > 0}
    frame = pd.DataFrame(keys | ({"detector": rows.detector} if by_detector else {}))
    rows.count = ((count > 0) & ~frame.duplicated().to_numpy()).astype(np.int64)
    if rows.lost is not None and rows.lost.any():
        groups = frame.assign(lost=rows.lost).groupby(list(frame), sort=False)["lost"]
        rows.lost = groups.transform("any").to_numpy() & ((rows.count > 0) | (count == 0))
    return int(count.sum() - rows.count.sum())


def _switched_on(array: Detectors, rows: CaptureRows, reading: Reading) -> Detectors:
    """The array with a usage of 1 wherever it caught something while recorded as off."""
    k = pd.Index(array.ids).get_indexer(rows.detector)
    known = (k >= 0) & (rows.occasion >= 0) & (rows.occasion < array.usage.shape[1])
    found = np.flatnonzero(known if rows.count is None else known & (rows.count > 0))
    off = found[array.usage[k[found], rows.occasion[found]] == 0]
    if not len(off):
        return array
    usage = array.usage.copy()
    usage[k[off], rows.occasion[off]] = 1
    reading.doubt(
        f"{rows.where(int(off[0]))}: usage was set to 1 for {len(off)} captures at detectors "
        "recorded as off. Effort that caught nothing may be missing too, which lowers N."
    )
    return array._with(usage=usage)
