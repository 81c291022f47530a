"""A study with unidentified records, as tables.

A *column* is a detector on the occasions that the formulas cannot tell apart, or a trap used for
marking. A *kind* of animal is a stratum with a value of each covariate, and has its own run of
columns. A *cell* holds records without an identity: it sums some columns over the animals of one
*block*, which is a stratum's unmarked or its marked animals. With h an animal's rate at a column,
divided by the *level* that all rates share, the log likelihood is

    sum over animals (own - level x exposure) + sum over cells (count x log total) + terms apart.

`own` has an animal's identified records, its telemetry and its marking. Every record falls in some
count, so `exposure` is all the effort times h, and cells without records are not needed.
"""

from typing import NamedTuple

import numpy as np

from crmodels.kernels.compiled import record

LEAST_EXPONENT, LEAST_TOTAL = -340.0, 1e-150
"""Floors on the log of a detection curve and on a total, which keep ratios of totals finite."""

UNMARKED, MARKED = range(2)
HEADER = record(shape=int, form=int, longest=int)
CASE = record(
    stratum=int,
    first_kind=int,  # in `kind_of`, to which the effect `category` is added
    mark=int,
    start=int,  # of its records
    stop=int,
    fixes=float,  # their number, mean, and sum of squares about that
    x=float,
    y=float,
    squares=float,
    weight=float,  # how many places its records and fixes give
)
STRATUM = record(first_cell=int, width=float, height=float, columns=int, given=int)
# `profile` is a row of `profiles`, or -1: the usage of the traps that could have held the animal.
RECORD = record(column=int, count=float, profile=int)
RUN = record(start=int, stop=int)
# `is_plain` is whether it has cells, each of one column. If its one cell sums all the sighting
# effort, `share` is one over that, and otherwise zero.
BLOCK = record(start=int, stop=int, is_plain=int, share=float)
ENTRY = record(column=int, weight=float)
# The rows of `columns`. Sighting effort is multiplied by the level, and marking effort is not.
X, Y, SIGHTING, MARKING = range(4)


class Plan(NamedTuple):
    """Columns and a block's cells are padded to whole vectors, with no effort and no count."""

    header: np.ndarray
    cases: np.ndarray
    strata: np.ndarray
    points: np.ndarray  # the masks' cells, from the same origins as the columns
    kind_of: np.ndarray
    columns: np.ndarray  # (4, kinds x longest)
    settings: np.ndarray  # (kinds x longest,) each column's row of the links
    records: np.ndarray
    profiles: np.ndarray  # (profiles, longest)
    blocks: np.ndarray  # (2 x strata,) runs of cells
    cells: np.ndarray  # runs of entries
    entries: np.ndarray
    counts: np.ndarray  # (1, cells)
