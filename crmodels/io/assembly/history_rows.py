"""Studies from a row a history, whether that came as columns, as text or from MARK."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crmodels.captures import Captures, Records, arrays, values
from crmodels.captures.design import Design, strata_table
from crmodels.captures.records import settle
from crmodels.captures.rows import join_individuals
from crmodels.captures.study import Parts
from crmodels.captures.values import Bools, Ints, Texts
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.options import Reading
from crmodels.io.parsing import states

UNSAMPLED = -1
Matrix = NDArray[np.int8]
Where = Callable[[int], str]
NOT_FOR_HISTORIES = (
    *("detectors", "detector_type", "units", "crs", "detector", "xy", "occasion", "date", "count"),
    *("occasion_length", "start", "merge_repeats", "assume_working", "keep_first"),
    *("usage_columns", "usage_as", "occasion_labels", "state"),
)
DROP_EMPTY = "To leave out the animals that have no capture, pass drop_empty=True."
NO_CAPTURE_LEFT = "histories with no capture were dropped"


@dataclass
class HistoryRows:
    """Parallel columns. A negative frequency counts losses.

    `matrix` holds 0, UNSAMPLED, or the number of a capture's state, which without states is 1.
    """

    matrix: Matrix
    frequency: Ints
    where: Where
    covariates: pd.DataFrame
    ids: Texts | None = None
    stratum: Texts | None = None
    lost: Bools | None = None


def parse_histories(words: Texts, stratum: Texts | None, where: Where, reading: Reading) -> Matrix:
    """Strings of 0, '.' and 1 or the states' codes, as a matrix. Strata may differ in length."""
    codes, distinct = pd.factorize(words)
    cleaned = [
        word.removeprefix("'").removeprefix("=").strip('"').replace(" ", "") for word in distinct
    ]
    known = {"0": 0, ".": UNSAMPLED, **states.history_codes(reading.options)}
    known = {code: number for code, number in known.items() if len(code) == 1}
    odd = np.array([not word or not set(word) <= set(known) for word in cleaned])[codes]
    if odd.any():
        row = int(odd.argmax())
        fault = _fault(cleaned[codes[row]], cleaned, reading)
        raise DataError(f"{where(row)}: the history {words[row][:60]!r} {fault}")
    lengths = np.array([len(word) for word in cleaned])[codes]
    occasions = reading.options.occasions
    width = int(lengths.max())
    uneven = lengths.min() < width or (isinstance(occasions, int) and width < occasions)
    if occasions is None and all(word.endswith(".0") and word.count(".") == 1 for word in cleaned):
        raise DataError(
            f"{where(0)}: histories such as {words[0]!r} seem to have been saved as numbers. "
            "Store them as text, or confirm their length with `occasions`."
        )
    one_length = occasions is None or isinstance(occasions, int)
    may_be_numbers = all(word[0] in "123456789" or word == "0" for word in cleaned)
    if uneven and one_length and may_be_numbers:
        if not isinstance(occasions, int) or occasions < width:
            row = int(lengths.argmin())
            raise DataError(
                f"{where(row)}: the history {words[row]!r} is shorter than others and none starts "
                "with 0, so a spreadsheet may have dropped leading zeros. Give `occasions`, the "
                "true length, to restore them."
            )
        reading.note(f"histories padded with leading zeros to {occasions} occasions")
        width = occasions
        limits.check_cells(len(words), width, where(0))
        cleaned = [word.zfill(width) for word in cleaned]
    elif uneven:
        groups = pd.Series(lengths).groupby(np.zeros(len(words)) if stratum is None else stratum)
        usual = groups.transform(lambda own: own.mode().max()).to_numpy()
        reading.problems.add_each(
            lengths != usual,
            lambda i: (
                f"{where(i)}: the history {words[i][:60]!r} has {lengths[i]} occasions, but "
                f"others have {usual[i]}. Mend it."
            ),
        )
        reading.problems.raise_any()
    limits.check_cells(len(words), width, where(int(lengths.argmax())))
    text = "".join(word.ljust(width, ".") for word in cleaned)
    numbers = text.translate({ord(code): number + 1 for code, number in known.items()})
    return (np.frombuffer(numbers.encode(), np.int8) - 1).reshape(-1, width)[codes]


def _fault(word: str, every: list[str], reading: Reading) -> str:
    if "e+" in word.lower():
        return "was rounded by a spreadsheet. Store the histories as text and enter them again."
    if word and (known := states.codes(reading.options)):
        unknown = values.listed(sorted(set(word) - {*known, "0", "."}))
        return (
            f"has the unknown state {unknown}. A history "
            f"holds 0, '.' and one character a capture, from {values.listed(known, 20)}. Mend it, "
            "or `states`."
        )
    found = sorted({code for own in every for code in own if code.isalnum()} - {"0"})
    if word.replace(".", "").isalnum() and len(found) > 1:
        return (
            "has codes other than 0, 1 and '.', as multistate data do. If they are states, pass "
            f"states={found[: states.MOST]!r}; if not, mend it."
        )
    return "must be made of 0, 1 and '.' (not sampled). Mend it."


def study_from_histories(rows: HistoryRows, survey: dict[str, Any], reading: Reading) -> Captures:
    """Check the histories, then expand them by their frequencies."""
    problems, where, caught = reading.problems, rows.where, rows.matrix > 0
    copies = np.abs(rows.frequency)
    lost = rows.frequency < 0 if rows.lost is None else rows.lost | (rows.frequency < 0)
    if copies.sum() > values.MAX_ANIMALS or copies @ caught.sum(axis=1) > limits.MAX_TABLE_CELLS:
        raise DataError(
            f"{where(int(copies.argmax()))}: the frequencies add up to {copies.sum():,} animals, "
            f"past the limit of {values.MAX_ANIMALS:,} animals or {limits.MAX_TABLE_CELLS:,} "
            "captures. Check that they are frequencies."
        )
    individuals = survey.pop("individuals", None)
    table = strata_table(survey.pop("strata", None), rows.stratum, survey.get("occasions"))
    labels = values.texts(table.index, "strata")
    if rows.stratum is None and len(labels) > 1:
        raise DataError("`strata` has several rows, so `stratum` must name a column of labels.")
    index = np.zeros(len(copies), dtype=np.int64)
    if (stratum := rows.stratum) is not None:
        index = pd.Index(labels).get_indexer(stratum).astype(np.int64)
        problems.add_each(
            index < 0,
            lambda i: (
                f"{where(i)}: stratum {stratum[i]!r} is not in `strata`. Add it or mend the label."
            ),
        )
    empty = ~caught.any(axis=1) & (copies > 0)
    if reading.options.drop_empty:
        reading.leave_out(int(copies[empty].sum()), NO_CAPTURE_LEFT)
        copies, empty = np.where(empty, 0, copies), np.zeros_like(empty)
    problems.add_each(
        empty,
        lambda i: (
            f"{where(i)}: the history has no capture, and the model adds the unseen. {DROP_EMPTY}"
        ),
    )
    if (tags := rows.ids) is not None:
        problems.add_each(
            pd.DataFrame({"stratum": index, "id": tags}).duplicated().to_numpy(),
            lambda i: f"{where(i)}: the id {tags[i]!r} is repeated. Give each animal one row.",
        )
    if (index < 0).any():
        problems.raise_any()
    sampled = _sampled(rows, rows.frequency != 0, lost, index, len(labels), reading)
    width = caught.shape[1]
    if not sampled.all():
        given = survey.get("sampled", True)
        if np.shape(given)[-1:] in ((), (width,)):
            survey["sampled"] = sampled & np.asarray(given, dtype=bool)
    design = Design(table, least_occasions=width, **survey)
    if design.sampled.shape[1] != width:
        raise DataError(
            f"{where(0)}: the histories cover {width} occasions, but `occasions` or "
            f"`occasion_table` says {design.sampled.shape[1]}. Check both, and `occasion_columns`."
        )
    row, occasion = np.nonzero(caught & (copies > 0)[:, None])
    once = Records(row, occasion, np.full(len(row), -1), np.ones(len(row), dtype=np.int64))
    settle(once, index, design, lambda i: f"{where(int(row[i]))}: the animal", problems)
    problems.raise_any()

    source = np.repeat(np.arange(len(copies)), copies)
    arrays.check_animals(len(source))
    each = np.bincount(row, minlength=len(copies))
    sizes = each[source]
    first = (np.cumsum(each) - each)[source] - (np.cumsum(sizes) - sizes)
    records = once.take(np.repeat(first, sizes) + np.arange(sizes.sum()))
    records = records._replace(animal=np.repeat(np.arange(len(source)), sizes))
    covariates = rows.covariates.iloc[source].reset_index(drop=True)
    ids = None if tags is None else tags[source]
    if individuals is not None:
        if ids is None:
            raise DataError(
                "`individuals` needs a column of ids in the captures. Name it with `individual`."
            )
        own = labels[index[source]]
        covariates = join_individuals(covariates, individuals, ids, own, reading.is_partial)
    ids = arrays.unless_serial(ids)
    parts = Parts(design, records, index[source], lost[source], True, ids, covariates)
    if (names := states.names(reading.options)) is not None:
        state = rows.matrix[source[records.animal], records.occasion] - 1
        parts = arrays.with_extras(parts, records, states=names, state=state)
    return Captures._of(parts)


def _sampled(
    rows: HistoryRows, real: Bools, lost: Bools, index: Ints, strata: int, reading: Reading
) -> Bools:
    """Which occasions each stratum was sampled on; its animals must agree."""
    absent = rows.matrix == UNSAMPLED
    limits.check_cells(strata, absent.shape[1], "The table of strata and occasions")
    if not absent.any():
        return np.ones((strata, absent.shape[1]), dtype=bool)
    later = np.cumsum((rows.matrix > 0)[:, ::-1], axis=1)[:, ::-1] == 0
    # After its loss an animal's cells say nothing about sampling.
    telling = real[:, None] & ~(lost[:, None] & later & absent)
    on, off = (np.zeros((strata, absent.shape[1]), dtype=bool) for _ in range(2))
    np.logical_or.at(on, index, telling & ~absent)
    np.logical_or.at(off, index, telling & absent)
    clash = telling & absent & on[index]
    reading.problems.add_each(
        clash.any(axis=1),
        lambda i: (
            f"{rows.where(i)}: occasion {clash[i].argmax() + 1} is marked as not sampled, but "
            "other animals of the stratum were sampled then. Write 0 for not caught, mark a loss, "
            "or put animals that were sampled differently in their own `stratum`."
        ),
    )
    # Where no animal tells, the caller's `sampled` decides, or else the other strata do.
    elsewhere = on.any(axis=0) | ~off.any(axis=0) | (reading.options.sampled is not None)
    return np.where(on | off, on, elsewhere)
