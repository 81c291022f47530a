"""The shares of a Jolly-Seber superpopulation that enter, and are alive, in each period."""

from typing import TYPE_CHECKING

import numpy as np

from crmodels.draws import Values, each_draw
from crmodels.observation.open.histories import Exposure

if TYPE_CHECKING:
    from crmodels.observation.open.model import OpenModel


def shares(model: "OpenModel", values: Values) -> dict[str, np.ndarray]:
    """By the name of the count, (draws, strata, periods). Losses on capture are ignored."""
    data, J = model.data, len(model.data.times)
    # The components of the empty histories are all the kinds of animal that there are.
    own = np.flatnonzero((model.owner >= model.G) & (model.owner < model.G + model.Z))
    units, start = model.histories.exposure.units.iloc[own], np.zeros_like(own)
    exposure = Exposure(data, units.reset_index(drop=True), np.zeros(0), start, start + J - 1)
    cells = model.predictors["phi"].tabulate(exposure.places("phi"))
    is_in = model.table_case[model.G :, None] == model.owner[own]
    found = []
    for draw in each_draw(values):
        vector, weights = model.vector_at(draw), is_in * np.exp(model.log_weights_at(draw)[own])
        log_phi = -np.logaddexp(0, -cells.at(vector[: cells.design.shape[1]])[:, :, 0, 0])
        entering = np.exp(vector[model.rows["entry"][own, None] + np.arange(J)])
        alive = entering.copy()
        for j, survival in enumerate(np.exp(log_phi * np.diff(data.times)).T):
            alive[:, j + 1] += alive[:, j] * survival
        found.append([weights @ alive, weights @ entering])
    return dict(zip(("N_alive", "recruits"), np.swapaxes(found, 0, 1), strict=True))
