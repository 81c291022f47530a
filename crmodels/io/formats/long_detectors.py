"""The detectors of a table with a row a capture: which one each row is at, and their type."""

import numpy as np
import pandas as pd

from crmodels.captures.coordinates import neighbour_distance
from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import Bools, Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.assembly.layout import Layout
from crmodels.io.formats import secr
from crmodels.io.parsing import vocabulary
from crmodels.io.parsing.dates import Times
from crmodels.io.parsing.table import Table

_ENOUGH_TO_TELL = 30
_ONE_PASSAGE = np.timedelta64(60, "s")
_PROXIMITY_FORMATS = ("camera", "oscr", "spacecap")


def detector_type(table: Table, layout: str, rows: CaptureRows) -> str:
    kind = table.reading.options.detector_type
    if kind is None and table.reading.options.has_counts:
        table.reading.note("every record counts, as some have no identity: detector_type = count")
        return "count"
    if kind is None and layout not in _PROXIMITY_FORMATS:
        table.reading.problems.add(
            f"{table.name} does not say what the detectors are. Give `detector_type`: 'multi' "
            "or 'single' (traps), 'proximity' (cameras, snares) or 'count'."
        )
        return "count"
    is_guess = layout == "oscr" and not (table.reading.options.format or "edf" in table.body.label)
    if kind is None and is_guess and len(table) >= _ENOUGH_TO_TELL:
        keys = {"stratum": rows.stratum, "id": rows.individual, "occasion": rows.occasion}
        if not pd.DataFrame(keys).duplicated().any():
            table.reading.doubt(
                f"{table.name}: the detectors were read as 'proximity', as oSCR's are, but no "
                "animal is at two on one occasion. If they are traps, give `detector_type`."
            )
    return kind or "proximity"


def doubt_twin_cameras(table: Table, rows: CaptureRows, moments: Times) -> None:
    """Two cameras of a station that catch one passage would count it twice."""
    camera = next(
        (c for c in table.position if vocabulary.is_camera(c) and c != table.column("detector")),
        None,
    )
    if camera is None:
        return
    keys = {"id": rows.individual, "station": rows.detector, "when": moments}
    frame = pd.DataFrame(keys | {"camera": table.text(camera)}).sort_values(list(keys))
    before = frame.shift()
    twins = (frame[["id", "station"]] == before[["id", "station"]]).all(axis=1)
    twins &= (frame["camera"] != before["camera"]) & (frame["when"].diff() < _ONE_PASSAGE)
    if twins.any():
        table.reading.doubt(
            f"{table.where(int(twins.idxmax()))}: {twins.sum()} records follow one from the "
            "station's other camera within a minute, and were counted as new visits. Remove them, "
            "or pass detector_type='proximity'."
        )


def detector_ids(
    table: Table, layouts: list[Layout], index: Ints, placeholder: Bools
) -> Texts | None:
    """Each row's detector: by id, or by finding the detector at its coordinates."""
    if column := table.claim("detector"):
        return table.text(column)
    if not (table.column("x") and table.column("y")):
        if layouts:
            raise DataError(
                f"{table.name} has the columns {listed(table.position, 30)}. Name the one that "
                "holds the detector with `detector`, or its coordinates with `xy`."
            )
        return None
    x, y = table.claim("x") or "", table.claim("y") or ""
    if not layouts:
        return table.text(x) + " " + table.text(y)
    from scipy.spatial import KDTree

    xy = np.nan_to_num(
        np.column_stack([secr.loose_numbers(table, column) for column in (x, y)]), nan=1e150
    )
    # A place with no detector keeps its coordinates as its id, and is reported as unknown.
    ids = "at " + table.text(x) + ", " + table.text(y)
    for s, layout in enumerate(layouts):
        rows, array = np.flatnonzero((index == s) & ~placeholder), layout.array
        tolerance = np.nan_to_num(neighbour_distance(array.xy)) / 100
        distance, nearest = KDTree(array.xy).query(xy[rows], k=2)
        hit = distance[:, 0] <= tolerance
        if (distance[hit, 1] == distance[hit, 0]).any():
            raise DataError(
                f"Two detectors stand at one place, so {table.name} must give their ids."
            )
        ids[rows[hit]] = array.ids[nearest[hit, 0]]
    return ids
