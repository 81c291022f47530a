"""A study to and from a tidy DataFrame."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, extras, values
from crmodels.captures.arrays import RESERVED
from crmodels.captures.design import WHOLE_STUDY
from crmodels.captures.rows import CaptureRows, assemble
from crmodels.captures.study import Parts, Study
from crmodels.errors import DataError


def to_frame(data: Study) -> pd.DataFrame:
    """A row a record, with only those of the reserved columns that say something."""
    animal, occasion, _, count = data.records
    design = data._parts.design
    columns: dict[str, Any] = {}
    if list(design.labels) != [WHOLE_STUDY]:
        columns["stratum"] = design.strata.index[data.stratum_index[animal]]
    columns["individual"] = data.ids[animal]
    if data.has_occasions:
        columns["occasion"] = occasion + 1
    if data.is_spatial:
        columns["detector"] = design.stacked[4][data._stacked_detector()]
    if not data.has_occasions or (count > 1).any():
        columns["count"] = count
    if data.lost.any():
        columns["lost"] = data.lost[animal] & (occasion + 1 == data.last_occasion[animal])
    covariates = data.individuals
    if clash := [name for name in covariates if name in RESERVED]:
        raise DataError(
            f"The covariate {values.listed(clash)} has the name of a column of captures; "
            "rename it with `replace(individuals=...)`."
        )
    if data.states is not None:
        columns["state"] = data.states[data.state]
    frame = pd.concat(
        [pd.DataFrame(columns), data.measurements, covariates.iloc[animal].reset_index(drop=True)],
        axis=1,
    )
    return frame if data.unmarked is None else _with_counts(frame.assign(count=count), data)


def _with_counts(identified: pd.DataFrame, data: Study) -> pd.DataFrame:
    """The records of a study with unmarked animals: those without identity follow the others."""
    if "identity" in identified:
        raise DataError(
            "A covariate is called 'identity', as a column of these records is. Rename it."
        )
    design, frames = data._parts.design, [identified.assign(identity="identified")]
    for name in ("unidentified", "unmarked"):
        if (rows := getattr(data._extras, name)) is None:
            continue
        s, t, k, count = rows.T
        own = pd.DataFrame({"count": count, "identity": name})
        if "stratum" in identified:
            own["stratum"] = design.strata.index[s]
        if (t >= 0).any():
            own["occasion"] = pd.Series(t + 1, dtype="Int64").mask(t < 0)
        if (k >= 0).any():
            own["detector"] = np.where(k < 0, np.nan, design.stacked[4][design.stacked[0][s] + k])
        frames.append(own)
    order = list(dict.fromkeys(name for frame in frames for name in frame))
    filled = [frame.dropna(axis=1, how="all") for frame in frames if len(frame)]
    return pd.concat(filled or frames[:1], ignore_index=True).reindex(columns=order)


def from_frame(
    frame: pd.DataFrame,
    covariates: Sequence[str] | None,
    stratum: Any,
    states: Any,
    options: dict[str, Any],
) -> Parts:
    """A study from a frame that is long, as `to_frame` makes it, or has a column an occasion."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError("`frame` must be a DataFrame; use `from_histories` for a matrix.")
    index = frame.index
    frame = values.covariate_table(frame, len(frame), "frame", "rows")
    named = [stratum] if isinstance(stratum, str) else []
    if absent := [name for name in (*named, *(covariates or ())) if name not in frame]:
        raise DataError(f"No column {values.listed(absent)} among {values.listed(frame.columns)}.")
    if stratum is None or named:
        stratum = frame.get(stratum or "stratum")
    else:
        values.one_each(stratum, len(frame), "stratum", "rows")
    is_long = "individual" in frame and ("occasion" in frame or "count" in frame)
    wide = [] if is_long else _occasion_columns(frame)
    state = None
    if states is not None and is_long:
        if "state" not in frame:
            raise DataError("With `states`, a long frame needs the column 'state'.")
        names = values.texts(frame.pop("state"), "state")
        state = pd.Index(extras.state_names(states)).get_indexer(names)
        if (state < 0).any():
            raise DataError(
                f"Row {index[state.argmin()]}: the state {names[state.argmin()]!r} is not among "
                f"`states` ({values.listed(states)}). Add it, or mend the row."
            )
    if covariates is None:
        covariates = [name for name in frame if name not in (*RESERVED, *named, *wide)]
        _refuse_near_misses(covariates)
    lost = values.flags(frame["lost"], "lost") if "lost" in frame else None
    if wide:
        rows, (n, width) = arrays.history_rows(frame[wide])
        if states is not None:
            options |= {"states": states, "state": rows.count - 1}
            rows = rows._replace(count=np.ones_like(rows.count))
        table = frame[list(covariates)]
        if (more := options.pop("individuals", None)) is not None:
            table = pd.concat(
                [table, values.covariate_table(more, n, "individuals", "animals")], axis=1
            )
        ids = frame.get(
            "individual", None if index.dtype.kind in "iu" and not index.name else index
        )
        options = {"occasions": width, "lost": lost, "ids": ids, **options}
        return arrays.from_rows(rows, n, stratum=stratum, individuals=table, **options)
    occasion = np.full(len(frame), -1)
    if "occasion" in frame:
        occasion = values.whole_numbers(frame["occasion"], "occasion", 1) - 1
    captures = CaptureRows(
        individual=values.texts(frame["individual"], "individual"),
        occasion=occasion,
        where=lambda i: f"Row {index[i]}",
        detector=values.texts(frame["detector"], "detector") if "detector" in frame else None,
        stratum=stratum,
        count=values.whole_numbers(frame["count"], "count") if "count" in frame else None,
        lost=lost,
        covariates=frame[list(covariates)],
        states=states,
        state=state,
    )
    return assemble(captures, **options)


def _refuse_near_misses(covariates: Sequence[str]) -> None:
    """Columns that would change N if they mean what they seem to, and so cannot pass unread."""
    telling = (*RESERVED, "session", "freq", "frequency", "dead")
    if found := [name for name in covariates if name.strip().lower() in telling]:
        raise DataError(
            f"The column {values.listed(found)} may not be a covariate. Pass the frame to "
            "`read_captures`, which understands it, or list the real ones in `covariates`."
        )


def _occasion_columns(frame: pd.DataFrame) -> list[str]:
    matches = [m for name in frame if (m := re.fullmatch(r"(\D*)(\d+)", name))]
    numbers = [int(m[2]) for m in matches]
    in_order = bool(numbers) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if not in_order or numbers[0] > 1 or len({m[1] for m in matches}) > 1 or "count" in frame:
        raise DataError(
            "`frame` needs the columns 'individual' and 'occasion', or a column an occasion "
            f"such as y1, y2, ...; it has {values.listed(frame.columns)}. "
            "`read_captures` takes frames laid out in other ways."
        )
    return [m[0] for m in matches]
