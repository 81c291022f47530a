"""secr's capthist objects."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, Detectors, coordinates, values
from crmodels.captures.design import DETECTOR_TYPES, strata_table
from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly import side_tables
from crmodels.io.assembly.capture_rows import study_from_captures
from crmodels.io.containers import rframes
from crmodels.io.containers.rfile import RValue
from crmodels.io.containers.sources import Source
from crmodels.io.formats.resighting import COUNTS, Phases, Session, phases
from crmodels.io.options import COLUMN_OPTIONS, KINDS, Options, Reading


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
        *KINDS,
    )
    reading.refuse("a capthist", *columns, *others)
    options, name, value = reading.options, f"{source.name}, {title}", source.objects[title]
    sessions = value.items() or [(next(iter(value.attribute("session")), "1"), value)]
    labels = [values.text_of(label) for label, _ in sessions]
    if reading.timing.is_by_session:
        _use_intervals(value, labels, reading)
    places = [f"{name}, session {label}" for label in labels]
    found = {
        label: phases(_session(own, place), own, place)
        for label, place, (_, own) in zip(labels, places, sessions, strict=True)
    }
    if len(found) < len(labels):
        raise DataError(f"{name} has two sessions of one name. Rename them in R.")
    data = _study(
        {label: x.study for label, x in found.items()},
        name,
        source,
        reading,
        any(x.is_resighting for x in found.values()),
    )
    reading.note(f"format: capthist ({name})")
    if any(x.is_resighting or x.fixes is not None for x in found.values()):
        data = _with_sightings(data, found, name, source, reading)
    if options.stratum is not None and data.is_stratified:
        raise DataError(f"{name} has sessions already, so `stratum` cannot be used.")
    return data if options.stratum is None else data.replace(stratum=options.stratum)


def _with_sightings(
    data: Captures, found: dict[str, Phases], name: str, source: Source, reading: Reading
) -> Captures:
    """The study with what its sessions hold beside the identified sightings."""
    options, first = reading.options, next(iter(found.values()))
    if len({(x.is_resighting, x.marking is None, *(x.counts or ())) for x in found.values()}) > 1:
        raise DataError(
            f"{name}: the sessions differ in whether they have marking occasions, sightings, Tu or "
            "Tm. In R, give each the same, with zeros where there were none."
        )
    own: dict[str, Any] = {
        kind: {label: (x.counts or {})[kind] for label, x in found.items()}
        for kind in first.counts or ()
    }
    if first.is_resighting and "unmarked" not in own and options.unmarked_counts is None:
        raise DataError(
            f"{name} has occasions of sightings (markocc), but no counts of unmarked animals "
            f"({COUNTS['unmarked']}). Add them in R, or give `unmarked_counts`."
        )
    if fixes := [x.fixes.assign(stratum=s) for s, x in found.items() if x.fixes is not None]:
        own["telemetry"] = pd.concat(fixes, ignore_index=True)
        if options.crs is not None:
            xy = own["telemetry"][["x", "y"]].to_numpy(dtype=float)
            own["telemetry"][["x", "y"]] = coordinates.transform(xy, options.crs, data.crs)
    if first.marking is not None:
        shared = {key: getattr(options, key) for key in ("units", "crs", "covariates")}
        inner = Reading(Options(strata=list(data.strata.index), **shared))
        markings = {label: x.marking for label, x in found.items() if x.marking is not None}
        own["marking"] = _study(markings, name, source, inner, True)
        reading.note("the marking occasions are kept apart, and the sighting ones numbered from 1")
    elif first.is_resighting and options.marked is None:
        if any(x.unseen for x in found.values()):
            own["marked"] = {label: x.listed for label, x in found.items()}
            reading.note("every history is a marked animal, those with no sighting too")
        else:
            reading.caveats.append(
                "the file lists no unseen marked animal, so their number is unknown"
            )
    try:
        return data.replace(**own)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None


def _study(
    sessions: dict[str, Session], name: str, source: Source, reading: Reading, may_be_empty: bool
) -> Captures:
    options, labels = reading.options, list(sessions)
    frames, tables = zip(*map(_captures, sessions.values()), strict=True)
    arrays, kinds = [x.array for x in sessions.values()], [x.kinds for x in sessions.values()]
    lengths = [x.y.shape[1] for x in sessions.values()]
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
        survey["detector_type"] = options.detector_type or str(stated.pop())
    usable = np.ones(len(count), dtype=bool)
    return study_from_captures(rows, usable, survey, reading, sort=True, may_be_empty=may_be_empty)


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


def _session(value: RValue, name: str) -> Session:
    traps = value.attributes.get("traps")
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
    return Session(y, ids, _covariates(value, len(y)), array, kinds)


def _captures(session: Session) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A session's captures, and their animals' covariates."""
    y, ids = session.y, session.ids
    # An animal without captures gets a row of count 0, so that it is reported and not dropped.
    present = y != 0
    present[:, 0, 0] |= ~present.any(axis=(1, 2))
    animal, occasion, detector = np.nonzero(present)
    captures = pd.DataFrame({"individual": ids[animal], "occasion": occasion, "count": y[present]})
    if session.array is not None:
        captures["detector"] = session.array.ids[detector]
    return captures, session.covariates.iloc[animal]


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
