"""What the spatial kernel is told about one array of detectors and its mask.

- A *setting* is a distinct row of the detection formulas: one g0 (or lambda0), sigma and z.
- A *pair* is a detector under one setting. It has a hazard h at every cell. The pairs of a *site*
  are those of one detector that differ only in their intercept.
- A *profile* is a sum of pairs' hazards weighted by usage, such as one occasion's total hazard.
  Profiles are computed once and shared by all animals.
- A *row* is a history. Its log probability at a cell is a sum of *terms*, each a function of a
  weighted sum of profiles and pairs (its *addends*), plus one factor for each of its *captures*.
  The all-zero history is thus computed once, and corrected where an animal was seen. A row's
  *members* are the distinct pairs that its addends and captures name.

Cells are sorted into horizontal strips and by x within a strip, in *blocks* of `LANES`, so that
the cells near a point are found by a few binary searches and read a block at a time.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from crmodels.kernels.compiled import FLOAT, INT, leaf, pack, record, shaped, table
from crmodels.kernels.simd import LANES

# The shape, and what the intercept times the shape is: a probability, a hazard or an odds.
GAUSSIAN, EXPONENTIAL, HAZARD_RATE = range(3)
PROBABILITY, HAZARD, ODDS = range(3)
# A term is its count times -H, log((exp(H) - 1) / H) or log(1 - exp(-H)).
EXPOSURE, COMPETITION, DETECTED = range(3)

HEADER = record(
    shape=int, form=int, coefficients=int, density_coefficients=int, fields=int, most_members=int
)
STRIP = record(low=float, high=float, start=int, stop=int)
BLOCK = record(low=float, high=float)
PAIR = record(x=float, y=float, setting=int, log_usage=float, start=int, stop=int)
SITE = record(
    gap2=float, start=int, stop=int
)  # the squared distance to the nearest cell; its pairs
USE = record(profile=int, weight=float)
ROW = record(
    seen=int,
    density=int,
    start=int,
    stop=int,
    first_capture=int,
    last_capture=int,
    first_member=int,
    last_member=int,
)
MEMBER = record(pair=int, site=int)  # the site is the row's first member that has it
TERM = record(kind=int, count=float, start=int, stop=int)
ADDEND = record(profile=int, pair=int, weight=float, member=int)  # -1 where not in use
# A capture's factor is ((exp(effort h) - 1) / effort)^count, or h^count where the effort is zero.
CAPTURE = record(pair=int, count=float, effort=float, member=int)


class Plan(NamedTuple):
    """The tables of one array. `start` and `stop` columns index the table that follows."""

    header: np.ndarray
    xy: np.ndarray  # (2, padded cells)
    cell: np.ndarray  # (padded cells,) the index in the mask, or -1 for padding
    position: np.ndarray  # (cells,) the inverse of `cell`
    strips: np.ndarray
    blocks: np.ndarray
    design: np.ndarray  # (settings, 3, coefficients): intercept, sigma and z on their link scales
    density_design: np.ndarray  # (density surfaces, density coefficients, padded cells)
    field: np.ndarray  # (profiles, 1 + coefficients): where a value or derivative is kept, or -1
    pairs: np.ndarray
    uses: np.ndarray
    rows: np.ndarray
    terms: np.ndarray
    addends: np.ndarray
    captures: np.ndarray
    members: np.ndarray
    sites: np.ndarray


@leaf
def unpack(words: np.ndarray) -> Plan:
    """The inverse of `pack(plan)`."""
    header, cell = table(words, 0, HEADER), table(words, 2, INT)
    P, D = header[0].coefficients, header[0].density_coefficients
    design, density, field = table(words, 6, FLOAT), table(words, 7, FLOAT), table(words, 8, INT)
    return Plan(
        header,
        shaped(table(words, 1, FLOAT), (2, cell.size)),
        cell,
        table(words, 3, INT),
        table(words, 4, STRIP),
        table(words, 5, BLOCK),
        shaped(design, (design.size // (3 * P), 3, P)),
        shaped(density, (density.size // (D * cell.size) if D else 1, D, cell.size)),
        shaped(field, (field.size // (1 + P), 1 + P)),
        table(words, 9, PAIR),
        table(words, 10, USE),
        table(words, 11, ROW),
        table(words, 12, TERM),
        table(words, 13, ADDEND),
        table(words, 14, CAPTURE),
        table(words, 15, MEMBER),
        table(words, 16, SITE),
    )


Addend = tuple[int, int, float]
Term = tuple[int, float, tuple[Addend, ...]]
Capture = tuple[int, float, float]


class PlanBuilder:
    """Collects the distinct pairs, profiles and rows of one array.

    Parameters
    ----------
    detectors, cells : (K, 2) and (C, 2) arrays
        Coordinates from an origin near the array.
    """

    def __init__(self, detectors: np.ndarray, cells: np.ndarray):
        self.detectors, self.cells = detectors, cells
        self._pairs: dict[tuple[int, int], int] = {}
        self._profiles: dict[tuple[tuple[int, float], ...], int] = {}
        self._densities: dict[bytes, int] = {}
        self._rows: dict[tuple[bool, int, tuple[Term, ...], tuple[Capture, ...]], int] = {}

    def pair(self, detector: int, setting: int) -> int:
        return self._pairs.setdefault((detector, setting), len(self._pairs))

    def profile(self, usage: dict[int, float]) -> int:
        """The profile that weights each pair by its `usage`."""
        return self._profiles.setdefault(tuple(sorted(usage.items())), len(self._profiles))

    def density(self, design: np.ndarray) -> int:
        """The surface of a (cells, coefficients) design. A column's level does not affect it."""
        key = np.ascontiguousarray(design - design[:1], dtype=np.float64).tobytes()
        return self._densities.setdefault(key, len(self._densities))

    def row(self, seen: bool, density: int, terms: list[Term], captures: list[Capture]) -> int:
        key = (seen, density, tuple(sorted(terms)), tuple(sorted(captures)))
        return self._rows.setdefault(key, len(self._rows))

    def finish(self, shape: int, form: int, design: np.ndarray) -> Plan:
        """Lay out the tables. `design` is (settings, 3, coefficients), for all arrays."""
        order, cell, strips = _sort_cells(self.cells)
        xy = np.ascontiguousarray(self.cells[order].T)
        x = xy[0].reshape(-1, LANES)
        blocks = np.array(list(zip(x.min(axis=1), x.max(axis=1), strict=True)), dtype=BLOCK)
        position = np.empty(len(self.cells), dtype=np.int64)
        position[cell[cell >= 0]] = np.flatnonzero(cell >= 0)
        density = np.stack(
            [np.frombuffer(key).reshape(len(self.cells), -1)[order].T for key in self._densities]
        )

        detector, setting = np.array(list(self._pairs)).T
        settings, setting = np.unique(setting, return_inverse=True)
        design = design[settings]
        curve = np.unique(design[:, 1:].reshape(len(design), -1), axis=0, return_inverse=True)[1]
        site = np.unique(detector * len(design) + curve.ravel()[setting], return_inverse=True)[1]
        by_site = np.argsort(site, kind="stable")
        detector, setting, site = detector[by_site], setting[by_site], site[by_site]
        place = np.argsort(by_site).tolist()
        sites = np.zeros(site[-1] + 1, dtype=SITE)
        sites["stop"] = np.cumsum(np.bincount(site))
        sites["start"][1:] = sites["stop"][:-1]
        sites["gap2"] = KDTree(self.cells).query(self.detectors)[0][detector[sites["start"]]] ** 2
        listed = [(place[j], p, w) for p, usage in enumerate(self._profiles) for j, w in usage]
        used_pair, profile, weight = (np.array(c) for c in zip(*sorted(listed), strict=True))
        uses = np.array(list(zip(profile, weight, strict=True)), dtype=USE)
        pairs = np.zeros(len(detector), dtype=PAIR)
        pairs["x"], pairs["y"] = self.detectors[detector].T
        pairs["setting"] = setting
        pairs["log_usage"] = np.log1p(np.bincount(used_pair, weight, len(pairs)))
        pairs["start"] = np.searchsorted(used_pair, np.arange(len(pairs)))
        pairs["stop"] = np.searchsorted(used_pair, np.arange(len(pairs)), side="right")

        needed = np.zeros((len(self._profiles), 1 + design.shape[2]), dtype=bool)
        needed[:, 0] = True
        np.logical_or.at(needed[:, 1:], profile, design.any(axis=1)[setting[used_pair]])
        # Values come first, so that a call without gradients keeps only those.
        field = np.where(needed, np.cumsum(needed.T).reshape(needed.T.shape).T - 1, -1)
        rows, *by_row = self._row_tables(place, site.tolist())
        most = (rows["last_member"] - rows["first_member"]).max()
        header = [(shape, form, design.shape[2], density.shape[1], needed.sum(), most)]
        tables = [np.array(header, dtype=HEADER), xy, cell, position, strips, blocks, design]
        return Plan._make([*tables, density, field, pairs, uses, rows, *by_row, sites])

    def _row_tables(self, place: list[int], site: list[int]) -> list[np.ndarray]:
        """`place` is where each pair now is, and `site` is that of each place."""
        rows: list[tuple] = []
        terms: list[tuple] = []
        addends: list[tuple] = []
        captures: list[tuple] = []
        members: list[tuple] = []
        for seen, density, own_terms, own_captures in self._rows:
            named = {pair for _, _, own in own_terms for _, pair, _ in own if pair >= 0}
            named |= {pair for pair, _, _ in own_captures}
            member = {j: m for m, j in enumerate(sorted(place[pair] for pair in named))}
            firsts: dict[int, int] = {}
            starts = len(terms), len(captures), len(members)
            members += [(j, firsts.setdefault(site[j], m)) for j, m in member.items()]
            captures += [(place[j], y, effort, member[place[j]]) for j, y, effort in own_captures]
            for kind, count, own in own_terms:
                terms.append((kind, count, len(addends), len(addends) + len(own)))
                for profile, pair, weight in own:
                    j = place[pair] if pair >= 0 else -1
                    addends.append((profile, j, weight, member.get(j, -1)))
            spans = zip(starts, (len(terms), len(captures), len(members)), strict=True)
            rows.append((seen, density, *(end for span in spans for end in span)))
        tables = (
            (rows, ROW),
            (terms, TERM),
            (addends, ADDEND),
            (captures, CAPTURE),
            (members, MEMBER),
        )
        return [np.array(own, dtype=dtype) for own, dtype in tables]


def pack_plans(plans: list[Plan]) -> np.ndarray:
    """One array for the kernel. Its rows are those of each plan in turn."""
    return pack([pack(plan) for plan in plans])


def _sort_cells(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell at each padded position, the same with -1 for padding, and the strips."""
    gaps = KDTree(cells).query(cells[:: max(1, len(cells) // 200)], k=2)[0][:, 1]
    spacing = np.median(gaps) if len(cells) > 1 and np.median(gaps) > 0 else 1.0
    # Two rows of a lattice to a strip, so that a block is a compact patch of cells.
    strip = np.floor((cells[:, 1] - cells[:, 1].min()) / (2 * spacing) + 0.25)
    order = np.lexsort((cells[:, 0], strip))
    padded, marked, strips, start = [], [], [], 0
    for members in np.split(order, np.flatnonzero(np.diff(strip[order])) + 1):
        extra = -len(members) % LANES
        padded.append(np.r_[members, np.full(extra, members[-1])])
        marked.append(np.r_[members, np.full(extra, -1)])
        stop = start + len(padded[-1]) // LANES
        strips.append((cells[members, 1].min(), cells[members, 1].max(), start, stop))
        start = stop
    return np.concatenate(padded), np.concatenate(marked), np.array(strips, dtype=STRIP)
