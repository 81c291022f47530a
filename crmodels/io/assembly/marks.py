"""The options that say what is known of marks, whatever the format of the captures."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from crmodels.captures import Captures, coordinates, indexed, values
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly import sightings
from crmodels.io.containers.sources import Source
from crmodels.io.options import KINDS, Options, Reading
from crmodels.io.parsing.places import read_xy

_OF_MARKING = ("marking_detectors", "marking_detector_type", "marking_occasions")
MARK_OPTIONS = (
    *(f"{kind}_counts" for kind in KINDS),
    "marked",
    "telemetry",
    "marking",
    *_OF_MARKING,
)
Reader = Callable[[Any, Reading], Captures]


def with_marks(data: Captures, source: Source, reading: Reading, read: Reader) -> Captures:
    """The study with its counts, `marked`, `telemetry` and `marking`. `read` reads the last."""
    options = reading.options
    unread = [kind for kind in KINDS if kind not in reading.counts]
    reading.refuse("anything but a table with a row a record", *unread)
    if options.marking is None or isinstance(options.marking, Captures):
        reading.refuse("a study without a file in `marking`", *_OF_MARKING)
    for name in ("telemetry", "marking"):
        if getattr(options, name) is not None and name in data.extras:
            raise DataError(f"{source.name} has its {name} already. Leave `{name}` out.")
    marked = options.marked
    if isinstance(marked, Mapping):
        absent = reading.unwanted_strata - set(data._parts.design.labels)
        marked = {s: x for s, x in marked.items() if values.text_of(s) not in absent}
    return sightings.with_counts(data, source, reading).replace(
        marked=marked,
        telemetry=None if options.telemetry is None else _fixes(data, source, reading),
        marking=_marking(data, source, reading, read),
    )


def _marking(data: Captures, source: Source, reading: Reading, read: Reader) -> Captures | None:
    options, given = reading.options, reading.options.marking
    if given is None or isinstance(given, Captures):
        return given
    own = {name.removeprefix("marking_"): getattr(options, name) for name in _OF_MARKING}
    if own["detectors"] is not None:
        shared = ("units", "crs", "encoding", "decimal", "dayfirst", "timezone")
        own |= {name: getattr(options, name) for name in shared}
        own["strata"] = list(data.strata.index) if data.is_stratified else None
    if source.path and (
        source.holds(given) or (isinstance(given, str) and given in source.objects)
    ):
        own["name" if source.objects else "sheet"], given = given, source.path
    inner = Reading(Options.of(own))
    try:
        marking = read(given, inner)
    except DataError as error:
        text = str(error)
        for name in _OF_MARKING:
            text = text.replace(f"`{name.removeprefix('marking_')}`", f"`{name}`")
        raise DataError(
            f"`marking`: {text}\nIf it needs other options, read it by itself, and pass that study "
            "or the file that write_captures makes of it."
        ) from None
    if not marking.is_spatial:
        raise DataError("`marking` needs the places of its traps. Give `marking_detectors`.")
    for note in inner.notes:
        reading.note(f"marking: {note}")
    reading.caveats += [f"in the marking, {note}" for note in marking.notes]
    return marking


def _fixes(data: Captures, source: Source, reading: Reading) -> pd.DataFrame:
    """The `telemetry` option as `Captures.replace` takes it, in the study's projection."""
    options = reading.options
    if isinstance(options.telemetry, pd.DataFrame) and indexed.is_derived(options.telemetry):
        return options.telemetry
    table = sightings.side_table(options.telemetry, source, reading, "telemetry")
    if (column := table.claim("individual")) is None:
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 20)}. Call the one with the "
            "animals' ids 'individual'."
        )
    frame = pd.DataFrame({"individual": table.labels(column)})
    xy = read_xy(table)
    if options.crs is not None and data.crs and len(xy):
        is_alike = coordinates.in_degree_range(xy) == coordinates.is_geographic(options.crs)
        xy = coordinates.transform(xy, options.crs, data.crs) if is_alike else xy
    frame[["x", "y"]] = xy
    if column := table.column("stratum"):
        frame["stratum"] = values.texts(table.labels(column), "stratum")
    reading.problems.raise_any()
    table.report_roles()
    return frame
