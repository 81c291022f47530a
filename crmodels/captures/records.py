"""Detections as sparse arrays, and the rules that they must obey under a design."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crmodels.captures.design import Design
from crmodels.captures.values import Bools, Ints, Problems


class Records(NamedTuple):
    """Detections: one entry for each distinct (animal, occasion, detector), sorted, 0-based.

    `detector` indexes the detectors of the animal's stratum, and is -1 in non-spatial data.
    `occasion` is -1 where only totals over occasions are known.
    """

    animal: Ints
    occasion: Ints
    detector: Ints
    count: Ints  # type: ignore[assignment]

    def take(self, which: Ints | Bools) -> "Records":
        """The entries that an index or a boolean array selects."""
        return Records(*(column[which] for column in self))


def run_starts(*columns: Ints) -> Bools:
    """True where any of the sorted columns differs from the entry before."""
    starts = np.zeros(len(columns[0]), dtype=bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def _running_total(count: Ints, starts: Bools) -> Ints:
    total = np.cumsum(count)
    return total - np.maximum.accumulate(np.where(starts, total - count, 0))


def settle(
    rows: Records,
    stratum_index: Ints,
    design: Design,
    where: Callable[[int], str],
    problems: Problems,
) -> Records:
    """Sort and merge `rows`, adding to `problems` each that the design rules out.

    `where` names a row for the start of a message.
    """
    order = np.lexsort((rows.detector, rows.occasion, rows.animal))
    rows = rows.take(order)
    if not len(order):
        return rows
    starts = run_starts(rows.animal, rows.occasion, rows.detector)

    def report(faulty: Bools, message: Callable[[int], str]) -> None:
        problems.add_each(faulty, lambda i: f"{where(int(order[i]))} {message(i)}")

    check = _check_dated if rows.occasion[0] >= 0 else _check_totals
    check(rows, starts, stratum_index[rows.animal], design, report)
    first = np.flatnonzero(starts)
    return rows.take(first)._replace(count=np.add.reduceat(rows.count, first))


Report = Callable[[Bools, Callable[[int], str]], None]


def _check_dated(
    rows: Records, starts: Bools, stratum: Ints, design: Design, report: Report
) -> None:
    number, last = rows.occasion + 1, design.sampled.shape[1]
    late = number > last
    report(
        late,
        lambda i: (
            f"is caught on occasion {number[i]}, but the study has {last}. Check `occasions`."
        ),
    )
    occasion = np.where(late, 0, rows.occasion)
    sampled = design.sampled[stratum, occasion]
    report(
        ~late & ~sampled,
        lambda i: (
            f"is caught on occasion {number[i]}, which was not sampled. "
            "Check the occasion, `occasions`, `sampled` and usage."
        ),
    )
    if design.detectors is not None:
        first, _, _, usage, ids = design.stacked
        k = first[stratum] + rows.detector
        report(
            ~late & sampled & (usage[k, occasion] == 0),
            lambda i: (
                f"is caught at detector {ids[k[i]]!r} on occasion {number[i]}, when it was off. "
                "Mend the capture or the detector's usage."
            ),
        )
    if design.detector_type == "proximity":
        report(
            _running_total(rows.count, starts) > 1,
            lambda i: (
                f"is detected more than once at detector {ids[k[i]]!r} on occasion {number[i]}. "
                "Keep one detection, or use detector_type='count'."
            ),
        )
    elif design.detector_type != "count":
        remedy = ", or use detector_type='proximity' or 'count'" if design.detectors else ""
        report(
            _running_total(rows.count, run_starts(rows.animal, rows.occasion)) > 1,
            lambda i: (
                f"is caught more than once on occasion {number[i]}. Keep one capture{remedy}."
            ),
        )


def _check_totals(
    rows: Records, starts: Bools, stratum: Ints, design: Design, report: Report
) -> None:
    if design.detectors is not None:
        first, _, _, usage, ids = design.stacked
        k = first[stratum] + rows.detector
        working = np.count_nonzero(usage, axis=1)[k]
        at_detector = _running_total(rows.count, starts)
        report(
            (working == 0) | ((at_detector > working) & (design.detector_type == "proximity")),
            lambda i: (
                f"has {at_detector[i]} captures at detector {ids[k[i]]!r}, which worked on "
                f"{working[i]} occasions. Check `occasions`, usage and `detector_type`."
            ),
        )
    if design.detector_type not in ("proximity", "count"):
        chances = design.sampled.sum(axis=1)[stratum]
        caught = _running_total(rows.count, run_starts(rows.animal))
        report(
            caught > chances,
            lambda i: (
                f"has {caught[i]} captures in {chances[i]} occasions; at most one an occasion "
                "is possible. Check the counts and `occasions`."
            ),
        )
