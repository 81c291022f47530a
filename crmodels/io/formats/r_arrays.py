"""Plain R arrays of detections, by animal and by occasion, detector or both."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, values
from crmodels.captures.design import by_stratum, strata_table
from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.assembly import calendar, side_tables, usage
from crmodels.io.assembly.capture_rows import study_from_captures
from crmodels.io.assembly.detectors import detector_tables, each_layout, read_layouts
from crmodels.io.assembly.layout import Layout
from crmodels.io.containers.rfile import RValue
from crmodels.io.containers.sources import Source
from crmodels.io.formats.recognition import capture_tables, format_of
from crmodels.io.options import COLUMN_OPTIONS, Reading
from crmodels.io.parsing import vocabulary
from crmodels.io.parsing.labels import expanded
from crmodels.io.parsing.table import Table

_AXES = ("animal", "occasion", "detector")
_SYNONYMS = {"individual": "animal", "trap": "detector"}


def array_titles(source: Source, reading: Reading) -> list[str]:
    """The arrays to read, one a session; none if the study is a table."""
    options = reading.options
    if not source.objects or options.format not in (None, "array"):
        return []
    is_told = options.format or options.axes is not None
    titles = [t for name in options.name or () for t in _members(source, name)]
    if not options.name:
        tables = capture_tables(source, reading)
        if not is_told and any(
            format_of(x) != "wide" or t not in source.spare for t, x in tables.items()
        ):
            return []
        cubes = [t for t, x in source.objects.items() if len(x.shape) == 3 and _is_counts(x)]
        others = [*detector_tables(source, reading), options.detectors]
        titles = cubes or [
            t for t, x in source.objects.items() if _is_counts(x) and t not in others
        ]
    if not titles or not all(_is_counts(source.objects[title]) for title in titles):
        return []
    is_cube = len(source.objects[titles[0]].shape) == 3
    is_list = len(titles) > 1 and bool(options.name)
    if not (is_told or is_cube or is_list or _may_be_by_detector(source, titles[0], reading)):
        return []
    if (
        len(titles) > 1
        and not options.name
        and len({t.rpartition("$")[0] or t for t in titles}) > 1
    ):
        raise DataError(f"{source.name} holds the arrays {listed(titles)}. Choose with `name`.")
    return titles


def _members(source: Source, name: str) -> list[str]:
    inside = [t for t in source.objects if t.rpartition("$")[0] == name and source.objects[t].shape]
    return inside or [name]


def _is_counts(value: RValue) -> bool:
    if len(value.shape) not in (2, 3) or value.kind == "STR":
        return False
    if set(value.attribute("class")) - {"table", "xtabs", "array", "matrix"}:
        return False
    cells = np.nan_to_num(value.values().astype(float))
    return bool(cells.size and ((cells >= 0) & (cells == np.floor(cells))).all())


def _may_be_by_detector(source: Source, title: str, reading: Reading) -> bool:
    """Whether a matrix's columns may be detectors, and not occasions or those of a log."""
    table = Table(source.table(title, reading), reading, reading.options.column_names())
    if table.has_header and format_of(table) not in (None, "wide"):
        return False
    if reading.options.detectors is not None:
        return (
            table.has_header
            or format_of(table) != "secr"
            or not source.objects[title].values().all()
        )
    sizes = map(len, detector_tables(source, reading, [title]).values())
    return source.objects[title].shape[1] in sizes


def read_arrays(titles: list[str], source: Source, reading: Reading) -> Captures:
    """A study from arrays, with the detectors that are given or are in the same file."""
    options, name = reading.options, f"{source.name}, {', '.join(titles)}"
    others = ("xy", "occasion_columns", "covariates", "groups", "species")
    reading.refuse("an array", *COLUMN_OPTIONS, *others, "occasion_length", "start", "missing_ids")
    survey = side_tables.survey(reading, source, {})
    sessions = [t.rpartition("$")[2] for t in titles] if len(titles) > 1 else None
    strata = strata_table(survey.pop("strata", sessions), None)
    labels = values.texts(strata.index, "strata")
    arrays = by_stratum([source.objects[title] for title in titles], labels, "name")
    is_placed = options.axes is None or "detector" in _stated_axes(options.axes, arrays[0])
    given = options.detectors
    if given is None and is_placed:
        given = list(detector_tables(source, reading, titles)) or None
    layouts: list[Layout] = []
    if given is not None:
        found = read_layouts(given, source, list(labels), reading)
        layouts = each_layout(found, labels)
    axes = _axes(arrays, layouts, name, reading)
    if layouts and "detector" not in axes:
        reading.refuse("an array with no axis of detectors", "detectors")
    if not layouts:
        _check_unplaced(source, titles, arrays[0], axes, reading)
    frames = [
        _detections(array, axes, layouts[s] if layouts else None, name, reading)
        for s, array in enumerate(arrays)
    ]
    found_rows = pd.concat(frames, keys=labels, names=["stratum", None]).reset_index(level=0)
    columns = {
        key: x.to_numpy(dtype=object if key in ("stratum", "id", "detector") else None)
        for key, x in found_rows.items()
    }
    rows = CaptureRows(
        columns["id"],
        columns["occasion"],
        lambda i: name,
        detector=columns.get("detector"),
        stratum=columns["stratum"],
        count=columns["count"],
        problems=reading.problems,
    )
    if "occasion" in axes:
        survey.setdefault("occasions", [_occasion_order(x, axes, name, reading)[1] for x in arrays])
    if layouts:
        stated = survey.get("occasions")
        lengths = None if stated is None else calendar.stated_lengths(stated, labels)
        layouts = usage.settle_all(layouts, np.zeros(len(labels)), lengths)
        if options.detector_type is None:
            raise DataError(f"{name} does not say what the detectors are. Give `detector_type`.")
        survey |= {"detectors": [x.array for x in layouts], "detector_type": options.detector_type}
        _doubt_unread_usage(source, titles, layouts[0], lengths, reading)
    reading.note(f"format: array ({name}), {' x '.join(axes)}")
    usable = np.ones(len(found_rows), dtype=bool)
    return study_from_captures(rows, usable, survey | {"strata": strata}, reading, sort=False)


def _check_unplaced(
    source: Source, titles: list[str], array: RValue, axes: list[str], reading: Reading
) -> None:
    size = array.shape[axes.index("detector")] if "detector" in axes else None
    for title, value in source.objects.items():
        if title not in titles and value.shape == (size, 2):
            raise DataError(
                f"{source.name}: {title!r} has a row for each detector, and does not name its "
                f"columns x and y. If it holds their coordinates, pass detectors={title!r}."
            )
    reading.refuse("captures without `detectors`", "detector_type", "units", "crs")


def _occasion_order(
    array: RValue, axes: list[str], name: str, reading: Reading
) -> tuple[Ints, int]:
    """Where each slice belongs, and the number of occasions. Numbers outrank positions."""
    axis, given = axes.index("occasion"), reading.options.occasion_labels
    names, size = [str(x) for x in array.dimnames()[axis]], array.shape[axis]
    runs = list(vocabulary.numbered_runs(names).values())
    if given is not None:
        wanted = expanded(given)
    elif len(runs) == 1 and len(runs[0]) == size:
        wanted = list(runs[0].values())
        if not vocabulary.is_consecutive(runs[0]):
            raise DataError(
                f"{name} has the occasions {listed(wanted, 20)}, with a gap. List them in "
                "`occasion_labels`, with any that were sampled and caught nothing."
            )
    else:
        return np.arange(size), size
    if not names or not set(names) <= set(wanted):
        raise DataError(f"{name} has the occasions {listed(names) or 'unnamed'}. List them all.")
    reading.occasion_names = [wanted]
    return np.array([wanted.index(x) for x in names]), len(wanted)


def _detector_ids(names: list[Any], size: int, layout: Layout | None, name: str) -> Texts:
    """The id of each slice: by name where both have names, and otherwise by position."""
    known, serial = (
        values.serial_ids(size) if layout is None else layout.array.ids,
        set(values.serial_ids(size)),
    )
    titles = values.texts(names, "detector ids")
    if names and set(titles) <= set(known):
        return titles
    if len(known) != size:
        raise DataError(f"{name} has {size} detectors, but their table has {len(known)}.")
    if set(titles) == serial:
        return known[titles.astype(int) - 1]
    if names and set(known) != serial:
        raise DataError(
            f"{name} has the detector {listed(x for x in titles if x not in known)}, which their "
            "table lacks. Give both the same ids, or remove the array's names."
        )
    return known


def _stated_axes(given: list[str], array: RValue) -> list[str]:
    axes = [_SYNONYMS.get(word, word) for word in given]
    if (
        len(set(axes) & set(_AXES)) != len(axes)
        or "animal" not in axes
        or len(axes) != len(array.shape)
    ):
        raise DataError(
            f"`axes` must name the array's {len(array.shape)} axes in order, from {listed(_AXES)}."
        )
    return axes


def _axes(arrays: list[RValue], layouts: list[Layout], name: str, reading: Reading) -> list[str]:
    """What each axis is: as stated, or as the number of detectors shows."""
    options, shape = reading.options, arrays[0].shape
    if len({len(x.shape) for x in arrays}) > 1:
        raise DataError(f"{name}: some arrays have two axes and some have three. Mend them in R.")
    if options.axes is not None:
        return _stated_axes(options.axes, arrays[0])
    if len(shape) == 2 and not layouts:
        return ["animal", "occasion"]
    orders = [list(_AXES), ["animal", "detector", "occasion"]]
    orders = orders if len(shape) == 3 else [["animal", "detector"], ["animal", "occasion"]]
    fitting = [
        order
        for order in (orders if len(shape) == 3 else orders[: options.detectors is not None])
        if layouts
        and all(
            x.shape[order.index("detector")] == len(own.array) != x.shape[0]
            or (len(shape) == 2 and x.shape[1] == len(own.array))
            for x, own in zip(arrays, layouts, strict=True)
        )
    ]
    if len(fitting) != 1:
        raise DataError(
            f"{name} is {' x '.join(map(str, shape))}, which does not show what its axes are. "
            f"Name them in order, as in axes={orders[0]!r} or axes={orders[1]!r}."
        )
    return fitting[0]


def _detections(
    array: RValue, axes: list[str], layout: Layout | None, name: str, reading: Reading
) -> pd.DataFrame:
    y = array.array().astype(float)
    if np.isnan(y).any() and reading.options.blank != "zero":
        raise DataError(
            f"{name} holds NA. Pass blank='zero' to read it as no detection, and if it marks a "
            "detector that was off, say so in the detectors' usage."
        )
    y = values.whole_numbers(np.nan_to_num(y), name).transpose(
        [axes.index(x) for x in _AXES if x in axes]
    )
    own = [x for x in _AXES if x in axes]
    names: dict[str, Any] = dict(zip(axes, array.dimnames(), strict=True))
    ids = (
        values.texts(names["animal"], "animal ids")
        if names["animal"]
        else values.serial_ids(len(y))
    )
    if (repeated := pd.Index(ids).duplicated()).any():
        raise DataError(f"{name} repeats the animal {listed(ids[repeated])}. Give each one row.")
    # An animal without captures gets a row of count 0, so that it is reported and not dropped.
    present = y != 0
    present[(slice(None), *[0] * (y.ndim - 1))] |= ~present.reshape(len(y), -1).any(axis=1)
    at = dict(zip(own, np.nonzero(present), strict=True))
    frame = pd.DataFrame(
        {"id": ids[at["animal"]], "occasion": at.get("occasion", -1), "count": y[present]}
    )
    if "occasion" in at:
        frame["occasion"] = _occasion_order(array, axes, name, reading)[0][at["occasion"]]
    if "detector" in at:
        frame["detector"] = _detector_ids(names["detector"], y.shape[-1], layout, name)[
            at["detector"]
        ]
    return frame


def _doubt_unread_usage(
    source: Source, titles: list[str], layout: Layout, lengths: Any, reading: Reading
) -> None:
    if lengths is None or layout.array.usage.size or reading.options.usage_columns is not None:
        return
    shape = sorted([len(layout.array), int(lengths[0])])

    def fits(value: RValue) -> bool:
        is_vector = (
            value.kind in ("INT", "REAL") and not value.shape and not value.attributes.get("class")
        )
        return sorted(value.shape) == shape or (
            is_vector and len(value.values()) == len(layout.array) > 1
        )

    unread = (t for t, x in source.objects.items() if t not in titles and fits(x))
    if title := next((t for t in unread if t != layout.label), None):
        reading.doubt(
            f"{source.name}: {title!r} has numbers for each detector, and was not "
            "read. If it is usage, join it to the detectors with cbind; if not, confirm with "
            "usage_columns=[]."
        )
