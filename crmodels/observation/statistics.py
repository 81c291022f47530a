"""The counts by which a study and its replicates are compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from crmodels.captures import Captures
from crmodels.captures.catches import counts_of
from crmodels.contingency.tables import name_of, table_of

SUSPECTS = {
    "frequencies": "animals may differ in catchability, or respond to capture",
    "occasions": "capture probability may change with time, or after capture",
    "first_captures": "animals may respond to capture, or the population may not be closed",
    "strata": "strata vary more than the model allows: try covariates or family='dcm'",
    "detectors": "density or detection may vary over the array",
    "distances": "the detection function may have the wrong shape, or animals differ in range",
}
_DEPENDENT = "the lists may depend on each other in a way that the model lacks"
_MOST_LISTS = 8  # for a count of every pattern


@dataclass(frozen=True)
class Statistic:
    """Counts of one shape for all studies that share a design."""

    count: Callable[[Captures], np.ndarray]  # a number for each label
    dim: str
    labels: Sequence | np.ndarray
    suspect: str  # what a poor fit suggests
    # Of counts from those of a much larger study, a row a draw. By default Freeman and Tukey's.
    discrepancy: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


def usual_statistics(data: Captures) -> dict[str, Statistic]:
    """Those of `SUSPECTS` that these data allow."""
    # Totals over detectors have no upper limit, so their last class is "this many or more".
    unlimited = not data.has_occasions and data.detector_type in ("proximity", "count")
    most = 2 * int(data.capture_counts.max()) + 1 if unlimited else data.occasions
    found: dict[str, tuple] = {
        "frequencies": (partial(_frequencies, most), "times_caught", np.arange(most) + 1)
    }
    if data.has_occasions:
        occasions = np.arange(data.occasions) + 1
        found["occasions"] = lambda study: study.histories().sum(axis=0), "occasion", occasions
        found["first_captures"] = _first_captures, "occasion", occasions
    if data.is_stratified:
        found["strata"] = (
            lambda study: study.n_by_stratum,
            "stratum",
            np.array([*data.strata.index]),
        )
    if data.kind != "histories":
        kept = {"lists": ("frequencies",), "batches": ("occasions",)}.get(data.kind, ())
        found = {name: x for name, x in found.items() if name in (*kept, "strata")}
    if arrays := data.detectors:
        prefixes = [f"{s}:" if data.is_stratified else "" for s in data.strata.index]
        labels = [f"{s}{k}" for s, array in zip(prefixes, arrays, strict=True) for k in array.ids]
        starts, edges = np.cumsum([0, *map(len, arrays)]), _distance_edges(data)
        found["detectors"] = partial(_detections, starts), "detector", labels
        found["distances"] = partial(_moves, edges), "distance_from", edges
    usual = {
        name: Statistic(count, dim, labels, SUSPECTS[name])
        for name, (count, dim, labels) in found.items()
    }
    own = {"lists": _of_lists, "removals": _of_removals, "batches": _of_batches}
    return usual | own[data.kind](data) if data.kind in own else usual


def _of_lists(data: Captures) -> dict[str, Statistic]:
    names, J = list(np.asarray(data.lists)), data.occasions
    found = {
        "frequencies": Statistic(
            partial(_frequencies, J), "times_listed", np.arange(J) + 1, _DEPENDENT
        )
    }
    if J <= _MOST_LISTS:
        labels = [name_of(pattern, names) for pattern in range(1, 2**J)]
        found["patterns"] = Statistic(
            lambda study: table_of(study).sum(axis=0)[1:], "pattern", labels, _DEPENDENT
        )
    pairs = np.triu_indices(J, 1)
    labels = [f"{names[i]}:{names[j]}" for i, j in zip(*pairs, strict=True)]
    found["overlaps"] = Statistic(partial(_overlaps, pairs), "pair", labels, _DEPENDENT)
    return found


def _overlaps(pairs: tuple[np.ndarray, ...], study: Captures) -> np.ndarray:
    on = study.histories().astype(float)
    return (on.T @ on)[pairs].astype(np.int64)


def _of_removals(data: Captures) -> dict[str, Statistic]:
    site, passes = np.nonzero(data.sampled)
    prefixes = [f"{s}:" * data.is_stratified for s in data.strata.index]
    labels = [f"{prefixes[s]}{t + 1}" for s, t in zip(site, passes, strict=True)]
    in_site = (site[:, None] == site).astype(float)

    def within_sites(counts: np.ndarray, large: np.ndarray) -> np.ndarray:
        expected = (counts @ in_site) * (large + 0.25) / ((large + 0.25) @ in_site)
        return np.square(np.sqrt(counts) - np.sqrt(expected)).sum(axis=-1)

    suspect = "capture probability may fall from pass to pass, or differ among sites"
    count = partial(_counted, "caught")
    return {"catches": Statistic(count, "pass", labels, suspect, within_sites)}


def _of_batches(data: Captures) -> dict[str, Statistic]:
    def recaptures(study: Captures) -> np.ndarray:
        return counts_of(study)["recaptured"].sum(axis=0)

    if data.occasions < 3:
        return {}  # one count of recaptures is all spent on N
    suspect = "marks may be lost or not yet mixed in, or the population may not be closed"
    return {"recaptures": Statistic(recaptures, "occasion", np.arange(data.occasions) + 1, suspect)}


def _counted(name: str, study: Captures) -> np.ndarray:
    return counts_of(study)[name][study.sampled]


def _frequencies(most: int, study: Captures) -> np.ndarray:
    return np.bincount(np.minimum(study.capture_counts, most) - 1, minlength=most)


def _first_captures(study: Captures) -> np.ndarray:
    return np.bincount(study.histories().argmax(axis=1), minlength=study.occasions)


def _detections(starts: np.ndarray, study: Captures) -> np.ndarray:
    animal, _, detector, count = study.records
    row = starts[study.stratum_index[animal]] + detector
    return np.bincount(np.repeat(row, count), minlength=starts[-1])


def _moves(edges: np.ndarray, study: Captures) -> np.ndarray:
    band = np.searchsorted(edges, study.distances_moved(), side="right") - 1
    return np.bincount(band, minlength=len(edges))


def _distance_edges(data: Captures) -> np.ndarray:
    """The lower ends of bands that widen with distance, and fall between those of a square grid."""
    places = [np.unique(array.xy, axis=0) for array in set(data.detectors or ())]
    gaps = [KDTree(xy).query(xy, k=2)[0][:, 1] for xy in places if len(xy) > 1]
    if not gaps:
        return np.zeros(1)
    spacing = np.median(np.concatenate(gaps))
    span = max(np.hypot(*np.ptp(xy, axis=0)) for xy in places)
    edges = spacing * np.r_[0, 0.5, 1.2 * np.sqrt(2) ** np.arange(40)]
    return edges[edges <= span]
