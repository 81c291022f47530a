"""The counts by which a study with unidentified records is compared with its replicates.

A replicate has new animals at new centres, so its counts are as patchy as the model allows.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from crmodels.captures import Captures
from crmodels.captures.coordinates import neighbour_distance
from crmodels.observation.statistics import SUSPECTS, Statistic, usual_statistics
from crmodels.observation.unidentified.simulation import form_of

if TYPE_CHECKING:
    from crmodels.observation.unidentified.model import Unidentified

_SUSPECTS = {
    "records": "marked animals may not be detected as the others are, or a prior or M is at odds",
    "sessions": "density or detection may differ among sessions",
    "detectors": "density or detection may vary over the array, or animals go in groups",
    "occasions": "detection may change with time: try lambda0='~ time'",
    "overdispersion": "records come in bursts, as of groups or of several pictures of one visit",
    "neighbours": "sigma may be wrong, or detectors differ, or density varies",
    "peaks": "a few detectors record far more than their neighbours, as on a trail or at a den",
    "marked_share": "marked animals may not be spread as the model has them, or go in groups",
    "identified_share": "some detectors may identify more of their records than others",
    "marks_seen": "marked animals may live near the detectors, or have left or lost their marks",
    "fixes": "fixes may not be normal with the sigma of the sightings, or animals differ in range",
}
_NEIGHBOURS = np.array([0, 0.5, 1.2, 1.7, 2.4])  # in spacings, between those of a square grid
_TINY = 1e-12


def statistics(model: "Unidentified") -> dict[str, Statistic]:
    """Those that the study's records allow."""
    return _of_records(model) | _of_animals(model)


class _Records:
    """Each kind of record in a study of this design, as a table of all detectors by occasions.

    A last row and column take the records that have no detector, or no occasion.
    """

    def __init__(self, model: "Unidentified"):
        data = model.data
        arrays, self._is_one_kind = data.detectors or (), model.scheme == "unmarked"
        self.starts = np.cumsum([0, *map(len, arrays)])
        self.stratum = np.repeat(np.arange(len(arrays)), np.diff(self.starts))
        self.usage = np.vstack([array.usage for array in arrays])
        self.xy = np.vstack([array.xy for array in arrays])
        forms = {"identified": (data.has_occasions, True)} if not self._is_one_kind else {}
        for mark, table in model.counts.items():
            forms[("unmarked", "unidentified")[mark]] = form_of(data, table)
        self.kinds = list(forms)
        self.dated = [kind for kind, form in forms.items() if form[0] and data.occasions > 1]
        self.placed = [kind for kind, form in forms.items() if form[1]]

    def rows(self, study: Captures, kinds: list[str]) -> np.ndarray:
        """Stratum, occasion, detector and count."""
        animal, *rest = study.records
        found = [np.column_stack([study.stratum_index[animal], *rest])] * ("identified" in kinds)
        for kind in "unidentified", "unmarked":
            own = getattr(study._extras, kind)
            found += [own] * (own is not None and (kind in kinds or self._is_one_kind))
        return np.vstack(found)

    def table(self, kinds: list[str], study: Captures) -> np.ndarray:
        stratum, occasion, detector, count = self.rows(study, kinds).T
        table = np.zeros(np.add(self.usage.shape, 1), dtype=np.int64)
        row = np.where(detector < 0, -1, self.starts[stratum] + detector)
        np.add.at(table, (row, occasion), count)
        return table

    def by_kind(self, study: Captures) -> np.ndarray:
        return np.array([self.rows(study, [kind])[:, 3].sum() for kind in self.kinds])

    def by_session(self, study: Captures) -> np.ndarray:
        stratum, _, _, count = self.rows(study, self.kinds).T
        return np.bincount(stratum, count, len(study.strata)).astype(np.int64)

    def by_detector(self, kinds: list[str], study: Captures) -> np.ndarray:
        return self.table(kinds, study)[:-1].sum(axis=1)

    def by_occasion(self, kinds: list[str], study: Captures) -> np.ndarray:
        return self.table(kinds, study)[:, :-1].sum(axis=0)

    def dispersion(self, kinds: list[str], study: Captures) -> np.ndarray:
        """Each detector's chi-squared over occasions, less its degrees of freedom.

        Wherever the centres are, a detector's records fall on its occasions independently.
        """
        counts, totals = (table := self.table(kinds, study)[:-1, :-1]), table.sum(axis=1)
        exposure = (totals / self.usage.sum(axis=1).clip(_TINY)) @ self.usage
        weights = self.usage * counts.sum(axis=0) / exposure.clip(_TINY)
        means = totals[:, None] * weights / weights.sum(axis=1, keepdims=True).clip(_TINY)
        squares = ((counts - means) ** 2 / means.clip(_TINY)).sum(axis=1)
        return squares - ((means > 0).sum(axis=1) - 1).clip(0)

    def share(self, some: list[str], others: list[str], study: Captures) -> np.ndarray:
        """Each detector's Pearson residual from the share that `some` have in its session."""
        own = self.by_detector(some, study)
        both = own + self.by_detector(others, study)
        share = self._pooled(own) / self._pooled(both).clip(_TINY)
        return (own - share * both) / np.sqrt(both * share * (1 - share)).clip(_TINY**0.5)

    def neighbours(self) -> tuple[list[np.ndarray], list[float]]:
        """The pairs of working detectors in each band of distance, and where the bands start."""
        sessions = [
            np.flatnonzero(self.usage.any(axis=1) & (self.stratum == s))
            for s in np.unique(self.stratum)
        ]
        gaps = np.array([neighbour_distance(self.xy[own]) for own in sessions if len(own) > 1])
        if not (gaps := gaps[(gaps > 0) & (gaps < np.inf)]).size:
            return [], []
        edges = np.median(gaps) * _NEIGHBOURS
        near = [
            own[KDTree(self.xy[own]).query_pairs(edges[-1], output_type="ndarray")]
            for own in sessions
            if len(own) > 1
        ]
        pairs = np.vstack(near)
        distance = np.linalg.norm(self.xy[pairs[:, 0]] - self.xy[pairs[:, 1]], axis=1)
        band = np.searchsorted(edges[:-1], distance, side="right") - 1
        return [pairs[band == b] for b in np.unique(band)], edges[np.unique(band)].tolist()

    def likeness(self, bands: list[np.ndarray], study: Captures) -> np.ndarray:
        """Moran's I in each band, of counts less what their effort explains."""
        counts, effort = self.by_detector(self.placed, study), self.usage.sum(axis=1)
        means = effort * self._pooled(counts) / self._pooled(effort).clip(_TINY)
        residuals = (counts - means) / np.sqrt(means.clip(_TINY))
        variance = max((residuals[effort > 0] ** 2).mean(), _TINY)
        return np.array([residuals[pairs].prod(axis=1).mean() for pairs in bands]) / variance

    def peaks(self, pairs: np.ndarray, study: Captures) -> np.ndarray:
        """How far each count stands above the busiest of its neighbours, in Poisson SDs."""
        counts, effort = self.by_detector(self.placed, study), self.usage.sum(axis=1)
        rates, busiest = counts / effort.clip(_TINY), np.full(len(counts), -1.0)
        np.maximum.at(busiest, pairs.ravel(), rates[pairs[:, ::-1].ravel()])
        excess = 2 * (np.sqrt(counts) - np.sqrt(effort * busiest.clip(0)))
        return excess.clip(0) * (busiest >= 0)

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        """For each detector, the sum over its session."""
        return np.bincount(self.stratum, values)[self.stratum]


def _of_records(model: "Unidentified") -> dict[str, Statistic]:
    data, records = model.data, _Records(model)
    detectors = "detector", model.sightings.record_coords["study_detector"]
    occasions = "occasion", np.arange(data.occasions) + 1
    found = {"records": Statistic(records.by_kind, "kind", records.kinds, _SUSPECTS["records"])}
    if data.is_stratified:
        labels = np.array([*data.strata.index])
        found["sessions"] = Statistic(records.by_session, "stratum", labels, _SUSPECTS["sessions"])
    for kind in records.placed:
        count = partial(records.by_detector, [kind])
        found[f"{kind}_detectors"] = Statistic(count, *detectors, _SUSPECTS["detectors"])
    for kind in records.dated:
        count = partial(records.by_occasion, [kind])
        found[f"{kind}_occasions"] = Statistic(count, *occasions, _SUSPECTS["occasions"])
    if complete := [kind for kind in records.placed if kind in records.dated]:
        count = partial(records.dispersion, complete)
        found["overdispersion"] = Statistic(count, *detectors, _SUSPECTS["overdispersion"], _excess)
    bands, starts = records.neighbours()
    if bands:
        count, suspect = partial(records.likeness, bands), _SUSPECTS["neighbours"]
        found["neighbours"] = Statistic(count, "apart_from", starts, suspect, _departure)
        count = partial(records.peaks, np.vstack(bands[:2]))
        found["peaks"] = Statistic(count, *detectors, _SUSPECTS["peaks"], _squares)
    marked = [kind for kind in records.placed if kind != "unmarked"]
    shares = {"marked_share": (marked, ["unmarked"]), "identified_share": (marked[:1], marked[1:])}
    for name, (some, others) in shares.items():
        if some and others and others[0] in records.placed:
            count = partial(records.share, some, others)
            found[name] = Statistic(count, *detectors, _SUSPECTS[name], _squares)
    return found


def _of_animals(model: "Unidentified") -> dict[str, Statistic]:
    data, found = model.data, {}
    if data.n:
        most = max(np.bincount(data.records.animal, data.records.count).max(), 16)
        edges = np.unique(np.round(1.5 ** np.arange(np.log(most) / np.log(1.5) + 2))).astype(int)
        count = partial(_frequencies, edges)
        found["frequencies"] = Statistic(count, "records_from", edges, SUSPECTS["frequencies"])
        found["distances"] = usual_statistics(data)["distances"]
    if data.marked is not None:
        labels = ["identified", "never"]
        found["marks_seen"] = Statistic(_marks_seen, "marks", labels, _SUSPECTS["marks_seen"])
    if (distances := _from_own_mean(data)).any():
        edges = np.sqrt((distances**2).mean()) * np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3])
        found["fixes"] = Statistic(partial(_fixes, edges), "fix_from", edges, _SUSPECTS["fixes"])
    return found


def _in_bands(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(np.searchsorted(edges, values, side="right") - 1, minlength=len(edges))


def _frequencies(edges: np.ndarray, study: Captures) -> np.ndarray:
    return _in_bands(edges, np.bincount(study.records.animal, study.records.count))


def _marks_seen(study: Captures) -> np.ndarray:
    assert study.marked is not None
    return np.array([study.n, study.marked.sum() - study.n])


def _from_own_mean(study: Captures) -> np.ndarray:
    """How far each fix is from the mean of its animal's."""
    if (fixes := study._extras.telemetry) is None:
        return np.zeros(0)
    means = fixes.groupby(["stratum", "individual"], sort=False)[["x", "y"]].transform("mean")
    return np.hypot(*(fixes[["x", "y"]].to_numpy() - means.to_numpy()).T)


def _fixes(edges: np.ndarray, study: Captures) -> np.ndarray:
    return _in_bands(edges, _from_own_mean(study))


def _excess(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Measured from the least of any study, so that it is not negative."""
    return values.sum(axis=-1) - reference.sum(axis=-1).min()


def _squares(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return (values**2).sum(axis=-1)


def _departure(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Too much likeness is as bad as too little."""
    return (((values - reference.mean(axis=0)) / reference.std(axis=0).clip(_TINY)) ** 2).sum(-1)
