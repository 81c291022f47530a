"""The geography of the spatial capture-recapture model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import logit

from crmodels.draws import Values, each_draw, function_of
from crmodels.kernels.graphs import Function
from crmodels.observation.geography import Geography
from crmodels.observation.spatial.detection import POSTERIOR_NAME, SLOT

if TYPE_CHECKING:
    from crmodels.observation.spatial.model import Spatial


class SpatialGeography(Geography):
    def __init__(self, model: "Spatial"):
        self._model, self.masks = model, model.masks
        self.stratum_of_group = model.stratum_of_case[: model.G]
        self.density_varies = bool(model.cell_design.shape[1])
        self.centre_effects = ("cell", *model.within_cell)

    def cell_sides(self, stratum: int) -> np.ndarray:
        return self._model.cell_sides[stratum]

    def centres(self, values: Values, size: int) -> Iterator[list[np.ndarray]]:
        model = self._model
        numeric = function_of(values, model.numeric)
        for draw in each_draw(values, size):
            yield model.surfaces(numeric(draw))[: model.G + model.Z]

    def log_density(self, values: Values, size: int, stratum: int) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        design = model.cell_design[model.cell_starts[stratum] :][: model.cell_counts[stratum]]
        return model.density_slopes(values) if self.density_varies else np.empty((size, 0)), design

    def share_sampled(self, values: Values, size: int) -> np.ndarray:
        if self.density_varies:
            # At even density, p* is the plain average over cells.
            values = {**values, "density_coef": np.zeros_like(values["density_coef"])}
        function = function_of(values, lambda theta: self._model.detectability(theta)[:1])
        return np.exp(function.over(values, size)[0])

    def detection_variables(self) -> dict[str, pd.Series]:
        model, columns = self._model, {}
        if model.terms:
            columns = dict(model.variables.frame(model.variables.training_keys()).items())
        return {"h2": pd.Series(pd.Categorical([1, 2])), **columns} if model.mixed else columns

    def detection(
        self, values: Values, size: int, settings: pd.DataFrame, distance: np.ndarray
    ) -> np.ndarray:
        model, links = self._model, np.zeros((size, 3, len(settings), 1))
        for name, formula in model.formulas.items():
            if (own := POSTERIOR_NAME.get(name, name)) in values:
                link = (logit if name == "g0" else np.log)(values[own])[:, None]
            else:
                link = values[f"{name}_coef"] @ formula.matrix(settings).T
                link = link + formula.offset(settings)
            if name in model.mixed:
                link = link + values[f"{name}_gap"][:, None] * (settings["h2"] == 2).to_numpy()
            links[:, SLOT[name], :, 0] = link
        inputs = [pt.dvector() for _ in range(5)]
        hazard = Function(inputs, [model.detection.hazard(*inputs)], interpreted=True)
        hazards = [
            hazard(
                *(x.flatten() for x in np.broadcast_arrays(distance, *links[i])),
                [values[name][i] for name in model.detection.extra],
            )[0]
            for i in range(size)
        ]
        return -np.expm1(-np.reshape(hazards, (size, len(settings), -1)))
