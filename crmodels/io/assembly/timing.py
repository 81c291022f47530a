"""Give a study that has been read its periods, their times and their covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, clocks, extras, joining, period_tables, periods, values
from crmodels.captures.design import WHOLE_STUDY
from crmodels.captures.values import Floats, listed
from crmodels.errors import DataError
from crmodels.io.assembly import idle_strata, pauses, period_columns, side_tables, study_choice
from crmodels.io.containers.sources import Source, is_path, open_source
from crmodels.io.options import DAYS_IN, Reading
from crmodels.io.parsing import cells, dates
from crmodels.io.parsing.table import Table

_BUILT_IN = ("time", "Time", "period")


def with_periods(data: Captures, source: Source, reading: Reading) -> Captures:
    """The study under `period`, `periods`, `times` and the tables that go with them."""
    options = reading.options
    if options.times is not None:
        reading.refuse("periods whose `times` are given", "time_unit")
    data = (
        _joined(data, source, reading)
        if reading.timing.is_by_session
        else _cut(data, source, reading)
    )
    idle_strata.doubt(data, reading)
    tables = {
        name: _table(given, source, reading)
        for name in ("period_table", "interval_table")
        if (given := getattr(options, name)) is not None
    }
    if not tables:
        return data
    key = options.periods if isinstance(options.periods, str) else reading.timing.name
    own = tables.get("period_table"), tables.get("interval_table")
    return Captures._of(period_tables.with_tables(data, *own, key=key, when=_when(data, reading)))


def _when(data: Captures, reading: Reading) -> Floats | None:
    """The calendar year of each period, by the file's dates or labels."""
    labels, name = reading.options.periods, reading.timing.name
    found = [clocks.of_periods(labels)] if np.ndim(labels) else []
    if name in data.period_table:
        found.append(clocks.of_covariate(data.period_table[name]))
    if len(spans := sorted(reading.timing.spans.values())) == len(data.times):
        found.append(clocks.as_years(np.mean(spans, axis=1)))
    named = [clocks.numbers_in(x) for x in reading.occasion_names if len(x) == data.occasions]
    if (days := _days(data, reading)) is not None:
        named.append(clocks.as_years(days))
    found += [pd.Series(x).groupby(data.periods).mean().to_numpy() for x in named if x is not None]
    return next(filter(clocks.are_years, found), None)


def _joined(data: Captures, source: Source, reading: Reading) -> Captures:
    """Periods from what was read as strata."""
    options, timing = reading.options, reading.timing
    if list(data.strata.index) == [WHOLE_STUDY]:
        raise DataError(f"{source.name} has no sessions. Name their column with `period`.")
    data = study_choice.chosen_sessions(data, reading)
    labels, times = data._parts.design.labels, options.times
    if times is None and timing.spans and data.is_stratified:
        first, last = np.array([timing.spans[label] for label in labels]).T
        times = dict(zip(labels, _from_days(first, last, labels, reading), strict=True))
    elif times is None:
        reading.refuse("captures without dates", "time_unit")
        times = timing.times and {label: timing.times[label] for label in labels}
    elif isinstance(times, str):
        raise DataError("With `period`, `times` must be numbers: a list, or a dict by label.")
    elif not isinstance(times, Mapping) and not timing.is_in_order:
        times = _in_order(labels, times, reading)
    data = Captures._of(joining.strata_as_periods(data, times, timing.name))
    reading.note(f"{len(labels)} periods, in which an id means the same animal")
    if timing.occasion_table is not None:
        given = side_tables.side_table(timing.occasion_table, "occasion", {}, source, reading)
        given = values.covariate_table(given, data.occasions, "occasion_table", "occasions")
        kept = data.occasion_table.drop(columns=list(given), errors="ignore")
        data = data.replace(occasion_table=pd.concat([kept, given], axis=1))
    return data if timing.group is None else _grouped(data, timing.group, reading)


def _in_order(labels: Any, times: Any, reading: Reading) -> Any:
    """A list of times goes with sessions only if something shows their order."""
    if spans := reading.timing.spans:
        order = sorted(labels, key=spans.__getitem__)
    elif all(label.isdecimal() for label in labels):
        order = sorted(labels, key=int)
    else:
        example = dict(zip(labels, times, strict=False))
        raise DataError(
            f"Nothing shows the order of the periods {listed(labels)}. Give each one's time by its "
            f"label, as in times={example}."
        )
    return dict(zip(order, joining.times_of(np.array(order, dtype=object), times)[0], strict=True))


def _grouped(data: Captures, column: str, reading: Reading) -> Captures:
    if column not in data.individuals or data.individuals[column].isna().any():
        raise DataError(
            f"Beside `period`, `stratum` must name a column in which every animal has one value "
            f"throughout, and {column!r} is not one. For places between which animals move, "
            "use `state`."
        )
    data = data.replace(stratum=column)
    caught = pd.DataFrame(periods.by_period(data) > 0).groupby(data.stratum_index).any()
    if (gaps := ~caught.to_numpy() & caught.any().to_numpy()).any():
        s, j = np.argwhere(gaps)[0]
        reading.doubt(
            f"Stratum {data._parts.design.labels[s]!r} has no capture in period {j + 1}, but was "
            "taken to be sampled then. If it was not, say so with the study's `replace`."
        )
    return data


def _cut(data: Captures, source: Source, reading: Reading) -> Captures:
    """Periods from a label an occasion."""
    options, table = reading.options, data.occasion_table
    labels, times, days = options.periods, options.times, _days(data, reading)
    if reading.timing.labels:
        labels, times = period_columns.labels_and_times(reading, data.occasions)
        if reading.timing.name not in _BUILT_IN:
            table[reading.timing.name] = joining.as_covariate(labels)
    elif isinstance(labels, int):
        if labels < 1 or data.occasions % labels:
            raise DataError(
                f"{data.occasions} occasions do not make periods of {labels} each. List each "
                "occasion's period in `periods`."
            )
        labels = np.arange(data.occasions) // labels
    elif isinstance(labels, str):
        labels = _column(table, labels, "periods")
    own = data if labels is None else data.replace(periods=labels, times=_serial(labels))
    if options.periods is not None:
        _check_pauses(own, labels, days, source, reading)
    if isinstance(times, str):
        times = _per_period(own, _column(table, times, "times"), times)
    elif isinstance(times, Mapping) and labels is not None:
        times = joining.times_of(pd.unique(values.texts(labels, "periods")), times)[0]
    elif times is None and days is not None and (labels is not None or options.time_unit):
        spans = pd.Series(days).groupby(own.periods).agg(["min", "max"]).to_numpy().T
        times = _from_days(spans[0], spans[1] + 1, np.arange(1, len(own.times) + 1), reading)
    elif times is None:
        reading.refuse("captures without dates", "time_unit")
        named = [labels] if labels is not None else reading.occasion_names
        if labels is not None and (years := extras.years_in(labels)) is not None:
            times = years
        elif any(map(extras.is_uneven, [days, *map(clocks.of_periods, named)])):
            reading.caveats.append(extras.UNEVEN)
    if labels is None and times is None:
        return data
    used = [x for x in (options.periods, options.times) if isinstance(x, str) and x in _BUILT_IN]
    table = table.drop(columns=used)
    return data.replace(periods=labels, times=times, occasion_table=table)


def _check_pauses(
    data: Captures, labels: Any, days: Floats | None, source: Source, reading: Reading
) -> None:
    """Question `periods` where the occasions have dates: as their names, or in their table."""
    given, table = reading.options.periods, data.occasion_table
    dated = [list(map(str, table[x])) for x in table if x.casefold() == "date"]
    days = _days_of(dated, data.occasions, reading, False) if days is None else days
    if days is not None:
        names = data.periods + 1 if isinstance(given, int) else labels
        # Occasions cut from a log cover its pauses too, and only captures show when it trapped.
        used = np.unique(data.records.occasion) if reading.timing.spans else slice(None)
        moments, names = days.astype(np.int64).astype("M8[D]"), values.texts(names, "periods")
        name = given if isinstance(given, str) else ""
        pauses.check(moments[used], names[used], name, source.name, reading)


def _serial(labels: Any) -> Floats:
    return np.arange(float(len(set(values.texts(labels, "periods")))))


def _days(data: Captures, reading: Reading) -> Floats | None:
    """The day of each occasion, where the file names its occasions by date."""
    is_needed = bool(reading.options.time_unit) or reading.options.periods is not None
    return _days_of(reading.occasion_names, data.occasions, reading, is_needed)


def _days_of(
    namings: list[list[str]], occasions: int, reading: Reading, is_needed: bool
) -> Floats | None:
    for names in namings:
        if len(names) == occasions and all(map(dates.is_date, names)):
            try:
                order = dates.settle_order(names, reading.options.dayfirst, "The occasions")
            except DataError:
                if is_needed:
                    raise
                return None
            days = dates.parse(names, order).astype("M8[D]")
            return None if np.isnat(days).any() else days.astype(float)
    return None


def _from_days(first: Floats, last: Floats, labels: Any, reading: Reading) -> Floats:
    """Times at the middles of the periods, which run from day `first` until day `last` begins."""
    order = np.argsort(first, kind="stable")
    if (clash := np.flatnonzero(first[order][1:] < last[order][:-1])).size:
        raise DataError(
            f"The dates of the periods {listed(labels[order[clash[0] : clash[0] + 2]])} overlap. "
            "Mend the dates or the periods."
        )
    unit, middle = reading.options.time_unit or "year", (first + last) / 2
    reading.caveats.append(f"times are in {unit}s, between the middles of the periods' dates")
    return (middle - middle.min()) / DAYS_IN[unit]


def _column(table: pd.DataFrame, name: str, option: str) -> np.ndarray:
    if name not in table:
        raise DataError(
            f"`{option}` names {name!r}, but `occasion_table` has "
            f"{listed(table.columns) or 'no column'}. Name one of its columns, or give a list."
        )
    return table[name].to_numpy()


def _per_period(data: Captures, times: np.ndarray, name: str) -> Floats:
    if times.dtype.kind not in "iuf" or pd.Series(times).groupby(data.periods).nunique().max() > 1:
        raise DataError(f"For `times`, {name!r} must hold one number for each period.")
    return pd.Series(times).groupby(data.periods).first().to_numpy(dtype=float)


def _table(given: Any, within: Source, reading: Reading) -> Any:
    if not (is_path(given) or hasattr(given, "read")):
        return given
    if within.holds(given):
        table = side_tables.opened(Table(within.table(given, reading), reading))
    else:
        source = open_source(given, reading, "the table of covariates")
        table = side_tables.only_table(source, reading, [], chosen=False)
    frame = cells.covariates(table, table.free())
    reading.problems.raise_any()
    return frame
