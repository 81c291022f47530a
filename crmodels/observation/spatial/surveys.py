"""Simulated captures of given animals by a spatial model's detectors."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from crmodels.distributions import draw_choices
from crmodels.draws import ThetaFunction
from crmodels.formulas import distinct
from crmodels.observation.replicates import as_observed, choose
from crmodels.observation.spatial.simulation import draw_captures

if TYPE_CHECKING:
    from crmodels.observation.spatial.model import Spatial


class Survey:
    """The designs of animals with these strata and covariates' codes, made once."""

    def __init__(self, observation: "Spatial", stratum: np.ndarray, codes: np.ndarray):
        self.observation, self.stratum = observation, stratum
        self._unit, self._designs = np.zeros(len(stratum), dtype=np.int64), []
        for s in range(observation.Z):
            first, self._unit[stratum == s] = distinct(own := codes[stratum == s])
            self._designs.append(self._design(s, own[first]))

    def _design(self, stratum: int, codes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Distinct designs; each (animal, occasion, state, bk, kind of detector)'s; those kinds."""
        variables, occasions = self.observation.variables, self.observation.data.occasions
        detectors, detector = np.unique(variables.detector_key[stratum], return_inverse=True)
        unit, t, state, here, k = np.ix_(*map(np.arange, (len(codes), occasions, 3, 2)), detectors)
        keys = variables.keys(stratum, t, codes[unit], k, b=state > 0, B=state > 1, bk=here)
        head, kind = distinct(flat := keys.reshape(-1, keys.shape[-1]))
        return self.observation.design_at(flat[head]), kind.reshape(keys.shape[:-1]), detector

    def captures(
        self, vector: np.ndarray, centres: np.ndarray, rng: Any, seen: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Records of all the animals; or of animals like those in `seen`, given that they are."""
        like, found = np.arange(len(centres)) if seen is None else seen, []
        for s, array in enumerate(self.observation.data.detectors or ()):
            own, (design, kind, detector) = (
                np.flatnonzero(self.stratum[like] == s),
                self._designs[s],
            )
            distance = np.linalg.norm(centres[own, None] - array.xy, axis=-1)
            links = (design @ vector[: design.shape[2]])[kind]
            hazard = partial(
                self._hazard, vector, distance, links, self._unit[like[own]], detector, []
            )
            animal, *rest = draw_captures(
                hazard, len(own), array.usage, self.observation.options.kind, rng, seen is not None
            )
            found.append((own[animal], *rest))
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def _hazard(
        self,
        vector: np.ndarray,
        distance: np.ndarray,
        links: np.ndarray,
        unit: np.ndarray,
        detector: np.ndarray,
        last: list[np.ndarray],
        t: int,
        state: np.ndarray,
        here: np.ndarray,
    ) -> np.ndarray:
        if not last or self.observation.varies_by_occasion:
            own = links[unit[:, None], t, state[:, None], here.astype(int), detector]
            last[:] = [self.observation.hazard_at(vector, own, distance)]
        return last[0]


class SeenAgain:
    """New captures for the seen animals, given that each is seen.

    An animal's centre is drawn at a node next to any measurement that it has, as p* is known there.
    """

    def __init__(self, observation: "Spatial"):
        self.observation = observation
        self._own, stratum, self._runs = observation.seen_components()
        self._rows, self._weight = observation.rows_if_seen(self._own, stratum)
        self._survey = Survey(observation, stratum, observation.codes[self._own])
        self._log_detect: ThetaFunction | None = None

    def draw(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        observation, data = self.observation, self.observation.data
        vector, (component, sizes) = observation.vector_at(values), self._runs
        if sizes.max() > 1:
            component = component + draw_choices(self._log_weights(values), *self._runs, rng)
        rows = self._rows[component, choose(self._weight[component].clip(min=0), rng)]
        cell = observation.cell_starts[data.stratum_index] + observation.engine.draw_cells(
            vector, rows, rng
        )
        animal, t, _, count = self._survey.captures(
            vector, observation.points[cell], rng, component
        )
        counts = np.zeros((data.n, data.occasions), dtype=np.int64)
        np.add.at(counts, (animal, t), count)
        return as_observed(counts, data, rng)

    def _log_weights(self, values: Mapping[str, Any]) -> np.ndarray:
        """Of each component, among those of an animal that is seen."""
        observation = self.observation
        if self._log_detect is None:
            ranks = {name: np.ndim(x) for name, x in values.items()}
            self._log_detect = ThetaFunction(
                ranks, lambda theta: [observation.row_values(theta, seen=False)], True
            )
        log_detect = (self._log_detect(values)[0][self._rows] * self._weight).sum(axis=1)
        return observation.log_weights_at(values)[self._own] + log_detect
