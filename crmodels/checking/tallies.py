"""The counts by which a study and its replicates are compared."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from crmodels.captures import Captures

DIMS = {
    "frequencies": "times_caught",
    "occasions": "occasion",
    "first_captures": "occasion",
    "strata": "stratum",
    "detectors": "detector",
    "distances": "distance_from",
}


class Tallies:
    """Counts of one shape for all studies that share the design of `data`."""

    def __init__(self, data: Captures):
        self.data = data
        # Totals over detectors have no upper limit, so their last class is "this many or more".
        unlimited = not data.has_occasions and data.detector_type in ("proximity", "count")
        self.most = 2 * int(data.capture_counts.max()) + 1 if unlimited else data.occasions
        self.coords: dict[str, Sequence | np.ndarray] = {"times_caught": np.arange(self.most) + 1}
        if data.has_occasions:
            self.coords["occasion"] = np.arange(data.occasions) + 1
        if data.is_stratified:
            self.coords["stratum"] = np.array(list(data.strata.index))
        if arrays := data.detectors:
            prefixes = [f"{s}:" if data.is_stratified else "" for s in data.strata.index]
            pairs = zip(prefixes, arrays, strict=True)
            self.coords["detector"] = [f"{s}{k}" for s, array in pairs for k in array.ids]
            self.first_detector = np.cumsum([0, *map(len, arrays)])
            self.edges = self.coords["distance_from"] = _distance_edges(data)

    def count(self, study: Captures) -> dict[str, np.ndarray]:
        times = np.minimum(study.capture_counts, self.most)
        counts = {"n": np.array(study.n), "frequencies": _histogram(times - 1, self.most)}
        if self.data.has_occasions:
            caught = study.histories()
            counts["occasions"] = caught.sum(axis=0)
            counts["first_captures"] = _histogram(caught.argmax(axis=1), study.occasions)
        if study.is_stratified:
            counts["strata"] = study.n_by_stratum
        if study.is_spatial:
            animal, _, detector, count = study.records
            row = self.first_detector[study.stratum_index[animal]] + detector
            counts["detectors"] = _histogram(np.repeat(row, count), self.first_detector[-1])
            band = np.searchsorted(self.edges, study.distances_moved(), side="right") - 1
            counts["distances"] = _histogram(band, len(self.edges))
        return counts

    def observed(self) -> xr.Dataset:
        return self.of([self.data]).isel(sample=0)

    def of(self, studies: Iterable[Captures]) -> xr.Dataset:
        """The counts of each study, along `sample`."""
        counts = [self.count(study) for study in studies]
        variables = {
            name: (
                ("sample", DIMS[name]) if name in DIMS else ("sample",),
                np.array([own[name] for own in counts]),
            )
            for name in counts[0]
        }
        return xr.Dataset(variables, self.coords)


def _histogram(index: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(index, minlength=size)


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
