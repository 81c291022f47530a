"""secr's capthist objects."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, Detectors, values
from crmodels.captures.design import DETECTOR_TYPES, strata_table
from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly import side_tables
from crmodels.io.assembly.capture_rows import study_from_captures
from crmodels.io.containers import rframes
from crmodels.io.containers.rfile import RValue
from crmodels.io.containers.sources import Source
from crmodels.io.options import COLUMN_OPTIONS, Options, Reading

_SIGHTINGS = ("Tu", "Tm", "Tn", "telemetryxy", "nontarget")


def read_capthist(title: str, source: Source, reading: Reading) -> Captures:
    """One capthist, of one session or a list of them."""
    columns = [name for name in COLUMN_OPTIONS if name != "stratum"]
    others = (
        "detectors",
        "xy",
        "occasion_columns",
        "groups",
        "species",
        "occasion_length",
        "start",
        *("species_column", "usage_columns", "usage_as", "occasion_labels", "missing_ids"),
    )
    reading.refuse("a capthist", *columns, *others)
    options, name, value = reading.options, f"{source.name}, {title}", source.objects[title]
    sessions = value.items() or [(next(iter(value.attribute("session")), "1"), value)]
    labels = [values.text_of(label) for label, _ in sessions]
    if reading.timing.is_by_session:
        _use_intervals(value, labels, reading)
    parts = [_session(session, f"{name}, session {label}") for label, session in sessions]
    frames, tables, arrays, kinds, lengths = zip(*parts, strict=True)
    captures = pd.concat(frames, keys=labels, names=["stratum", None]).reset_index(level=0)
    covariates = pd.concat(tables, ignore_index=True)
    if options.covariates is not None:
        source.pick(list(covariates), options.covariates, "covariates")
        covariates = covariates[options.covariates]
    stratum = captures["stratum"].to_numpy(dtype=object)
    count = captures["count"].to_numpy(dtype=np.int64)
    rows = CaptureRows(
        captures["individual"].to_numpy(dtype=object),
        captures["occasion"].to_numpy(dtype=np.int64),
        lambda i: f"{name}, session {stratum[i]}",
        detector=captures["detector"].to_numpy(dtype=object) if arrays[0] else None,
        stratum=stratum,
        count=np.abs(count),
        lost=count < 0,
        covariates=covariates,
        problems=reading.problems,
    )
    survey = {
        "occasions": dict(zip(labels, lengths, strict=True)),
        **side_tables.survey(reading, source, {}),
    }
    survey["strata"] = strata_table(survey.get("strata", labels), None)
    if arrays[0]:
        stated = {kind for own in kinds for kind in own}
        if not stated <= set(DETECTOR_TYPES) or (len(stated) != 1 and not options.detector_type):
            raise DataError(
                f"{name} has detectors of type {values.listed(sorted(stated))}. "
                f"A study must have one of {values.listed(DETECTOR_TYPES)}."
            )
        by_label = dict(zip(labels, arrays, strict=True))
        order = values.texts(survey["strata"].index, "strata")
        source.pick(by_label, list(order), "strata")
        survey["detectors"] = [by_label[label] for label in order]
        survey["detector_type"] = options.detector_type or stated.pop()
    reading.note(f"format: capthist ({name})")
    data = study_from_captures(rows, np.ones(len(count), dtype=bool), survey, reading, sort=True)
    if options.stratum is not None and data.is_stratified:
        raise DataError(f"{name} has sessions already, so `stratum` cannot be used.")
    return data if options.stratum is None else data.replace(stratum=options.stratum)


def _use_intervals(value: RValue, labels: list[str], reading: Reading) -> None:
    """secr's `intervals`: between sessions; or between one's occasions, 0 within a period."""
    steps = np.array(value.attribute("intervals"), dtype=float)
    options, timing, times = reading.options, reading.timing, np.r_[0, np.cumsum(steps)]
    if len(labels) > 1 and len(steps) == len(labels) - 1:
        timing.times = dict(zip(labels, times, strict=True))
    elif len(labels) == 1 and len(steps):
        timing.is_by_session = False
        options.stratum, options.occasion_table = timing.group, timing.occasion_table
        options.periods = np.r_[1, 1 + np.cumsum(steps != 0)]
        options.times = times[np.r_[True, steps != 0]] if options.times is None else options.times


def _session(value: RValue, name: str) -> tuple[pd.DataFrame, pd.DataFrame, Any, list[str], int]:
    """A session's captures, their covariates, its detectors and their types, and its occasions."""
    extra, traps = (
        [key for key in _SIGHTINGS if key in value.attributes],
        value.attributes.get("traps"),
    )
    if traps and any(x != 1 for x in traps.attribute("markocc")):
        extra.append("markocc")
    if extra:
        raise DataError(
            f"{name} holds sightings, telemetry or interference ({extra[0]}), which no model "
            "here uses. In R, keep only the ordinary captures and their occasions."
        )
    if len(value.attribute("dim")) != 3:
        raise DataError(
            f"{name} is not an animal x occasion x detector array. "
            "Convert an old capthist with secr's updateCH(), and save it again."
        )
    y = value.array()
    values.whole_numbers(np.abs(y), f"{name}: capthist")
    names = value.dimnames()[0]
    ids = values.texts(names, "animal ids") if len(names) else values.serial_ids(len(y))
    if not pd.Index(ids).is_unique:
        raise DataError(
            f"{name} repeats the animal {values.listed(ids[pd.Index(ids).duplicated()])}."
        )
    # An animal without captures gets a row of count 0, so that it is reported and not dropped.
    present = y != 0
    present[:, 0, 0] |= ~present.any(axis=(1, 2))
    animal, occasion, detector = np.nonzero(present)
    captures = pd.DataFrame({"individual": ids[animal], "occasion": occasion, "count": y[present]})
    array, kinds = None, []
    if traps:
        array = Detectors(
            rframes.frame(traps)[["x", "y"]],
            ids=traps.row_names(),
            usage=traps.attributes["usage"].array() if "usage" in traps.attributes else None,
            covariates=_covariates(traps, len(rframes.frame(traps))),
        )
        kinds = traps.attribute("detector")
        if len(array) != y.shape[2] and set(kinds) <= set(DETECTOR_TYPES):
            raise DataError(
                f"{name} has captures for {y.shape[2]} detectors, but {len(array)} traps."
            )
        captures["detector"] = array.ids[detector]
    return captures, _covariates(value, len(y)).iloc[animal], array, kinds, y.shape[1]


def _covariates(value: RValue, rows: int) -> pd.DataFrame:
    table = (
        rframes.frame(value.attributes["covariates"]) if "covariates" in value.attributes else None
    )
    return values.covariate_table(
        None if table is None or table.empty else table, rows, "covariates", "rows"
    )


def capthist_title(source: Source, options: Options) -> str | None:
    """The name of the capthist to read, if the source holds one."""
    if options.format not in (None, "capthist"):
        return None
    source.pick(source.objects, options.name or [], "name")
    titles = [t for t in options.name or source.objects if source.objects[t].inherits("capthist")]
    if not options.name:
        # One inside a list is read unasked only if nothing else in the file could be the study.
        is_alone = all(title in source.spare for title in source.objects)
        titles = [t for t in titles if "$" not in t] or titles * is_alone
    if len(titles) > 1:
        raise DataError(
            f"{source.name} holds the studies {listed(titles)}. Choose one with `name`."
        )
    return titles[0] if titles else None
