"""The parts of the joint likelihood that depend on the parameters alone, and the records' means."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.kernels.data import as_data
from crmodels.kernels.joint.lattice import Lattice
from crmodels.kernels.joint.plan import MARKED, UNMARKED
from crmodels.kernels.joint.reference import Animals
from crmodels.kernels.spatial.plan import GAUSSIAN, HAZARD
from crmodels.observation.joint_likelihood import JointLikelihood
from crmodels.observation.links import logit
from crmodels.observation.spatial.model import Spatial
from crmodels.observation.unidentified.layout import Counts, Layout
from crmodels.observation.unidentified.roster import Roster, Scheme
from crmodels.priors import Theta

_NAMES = {MARKED: "unidentified", UNMARKED: "unmarked"}


class Sightings(JointLikelihood):
    """A marked animal's record is identified with probability `p_identify`, whatever else."""

    def __init__(self, single: Spatial, roster: Roster, scheme: Scheme, counts: Counts):
        self._single, data = single, single.data
        self.layout = Layout(single, roster, scheme, counts)
        self.plan, self.ids, self.stratum = self.layout.plan, roster.ids, roster.stratum
        self.at_marking = (
            None if data.marking is None else f"{single.detection.standard[0]}_marking"
        )
        self.totals = {_NAMES[mark]: int(table["count"].sum()) for mark, table in counts.items()}
        self.totals["identified"] = int(data.records.count.sum())

        arrays = data.detectors or ()
        self._starts = np.cumsum([0, *map(len, arrays)])
        self.by_detector = {}
        if scheme != "unmarked":
            animal, _, detector, count = data.records
            self.by_detector["identified"] = self._add(data.stratum_index[animal], detector, count)
        for mark, table in counts.items():
            if (table["detector"] >= 0).all():
                stratum, _, detector, count = table.to_numpy().T
                self.by_detector[_NAMES[mark]] = self._add(stratum, detector, count)
        prefixes = [f"{s}:" if data.is_stratified else "" for s in data.strata.index]
        labels = [f"{s}{k}" for s, array in zip(prefixes, arrays, strict=True) for k in array.ids]
        self.record_coords = {"record_kind": list(self.by_detector), "study_detector": labels}

    def _add(self, stratum: np.ndarray, detector: np.ndarray, count: np.ndarray) -> np.ndarray:
        totals = np.bincount(self._starts[stratum] + detector, count, self._starts[-1])
        return totals.astype(np.int64)

    def _of_design(self, theta: Theta, design: np.ndarray) -> TensorVariable:
        vector = self._single.vector(theta)[: as_data(design.shape[-1])]
        return (as_data(design) * vector).sum(axis=-1)

    @cached_property
    def _lattice(self) -> Lattice | None:
        """The quick way to p*, if one half-normal hazard and one density hold everywhere."""
        single, (columns, *others) = self._single, self.layout.columns
        if (single.detection.shape, single.detection.form) != (GAUSSIAN, HAZARD):
            return None
        if others or len(self.layout.design) > 1 or single.cell_design.shape[1]:
            return None
        if not Lattice.suits(single.points, len(columns.effort)):
            return None
        return Lattice(single.points, columns.array.xy[columns.detector], columns.effort)

    def detectability(self, theta: Theta) -> tuple[TensorVariable, TensorVariable]:
        log_detect, log_miss = self._single.detectability(theta)
        if self._lattice is not None:
            log_detect = self._lattice.log_detect(self._of_design(theta, self.layout.design[0, :2]))
        return log_detect, log_miss

    def log_level(self, theta: Theta) -> TensorVariable:
        if self._single.detection.form != HAZARD:
            return pt.zeros(())
        return self._of_design(theta, self.layout.design[0, 0])

    def links(self, theta: Theta) -> TensorVariable:
        design, is_hazard = self.layout.design.copy(), self._single.detection.form == HAZARD
        design[:, 0] -= is_hazard * self.layout.design[0, 0]
        links = self._of_design(theta, design)
        if self.at_marking is None:
            return links
        intercept = (pt.log if is_hazard else logit)(theta[self.at_marking])
        return pt.concatenate(
            [links, links[as_data(self.layout.first_setting)][:, 0].set(intercept)]
        )

    def log_apart(self, theta: Theta) -> TensorVariable:
        total = as_data(sum(self.totals.values()), "float64") * self.log_level(theta)
        if "p_identify" in theta:
            total += as_data(self.totals["identified"], "float64") * pt.log(theta["p_identify"])
        if missed := self.totals.get("unidentified"):
            total += as_data(missed, "float64") * pt.log1p(-theta["p_identify"])
        return total

    def animals(self, theta: Theta, case: Any, effects: Mapping[str, Any]) -> Animals:
        return Animals(self.plan, self.links(theta), case, effects)

    def expected(
        self, theta: Theta, case: Any, effects: Mapping[str, Any], real: Any
    ) -> TensorVariable:
        animals, longest = self.animals(theta, case, effects), self.layout.longest
        rates = pt.exp(self.log_level(theta)) * animals.by_block(animals.sightings, real)
        own = list(enumerate(self.layout.columns))
        column = np.concatenate([2 * s * longest + np.arange(len(x.effort)) for s, x in own])
        detector = np.concatenate([self._starts[s] + x.detector for s, x in own])
        unmarked, marked = (
            pt.zeros(self._starts[-1])[detector].inc(rates[column + mark * longest])
            for mark in (UNMARKED, MARKED)
        )
        identified = theta.get("p_identify", 1.0) * marked
        means = {
            "identified": identified,
            "unidentified": marked - identified,
            "unmarked": unmarked,
        }
        return pt.stack([means[name] for name in self.by_detector])
