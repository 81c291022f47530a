"""Activity centres as they were sampled. Where records have no identity there is no other way."""

from typing import NamedTuple

import numpy as np

from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.specification import Fit

LEFT_OUT = (
    "With unidentified records, activity centres are known only from their draws, and this fit "
    "left them out. Sample again with keep_animals=True, and without var_names."
)


class Population(NamedTuple):
    """Each is (draws, M). The identified animals come first."""

    real: np.ndarray
    stratum: np.ndarray
    cell: np.ndarray  # in the mask of its stratum


def needs_draws(fit: Fit) -> bool:
    """Whether the centres cannot be worked out from the parameters."""
    return fit.specification.observation.joint is not None


def has_draws(fit: Fit) -> bool:
    names = {"z", "cell", *["g"] * fit.specification.population.is_stratified}
    return names <= set(fit.posterior.data_vars)


def lacks_centres(fit: Fit) -> bool:
    return needs_draws(fit) and not has_draws(fit)


def population_of(fit: Fit) -> Population:
    if not has_draws(fit):
        raise ModelError(LEFT_OUT)
    real, cell = (flat(fit.posterior[name]) for name in ("z", "cell"))
    is_stratified = fit.specification.population.is_stratified
    stratum = flat(fit.posterior["g"]) if is_stratified else np.broadcast_to(0, cell.shape)
    return Population(real > 0, stratum, cell)


def by_cell(fit: Fit, stratum: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Summed over draws, the centres in each cell: of identified animals, and of the others."""
    animals, n = population_of(fit), fit.data.n
    own = animals.real & (animals.stratum == stratum)
    seen, others = (
        np.bincount(animals.cell[:, slots][own[:, slots]], minlength=cells)
        for slots in (slice(n), slice(n, None))
    )
    return seen, others


def in_region(fit: Fit, inside: list[np.ndarray]) -> np.ndarray:
    """The centres in each stratum's flagged cells, shape (size, S)."""
    animals, starts = population_of(fit), np.cumsum([0, *map(len, inside)])
    counted = animals.real & np.concatenate(inside)[starts[animals.stratum] + animals.cell]
    strata = range(len(inside))
    return np.column_stack([(counted & (animals.stratum == s)).sum(axis=1) for s in strata])


def of_named(fit: Fit, stratum: int, cells: int) -> tuple[np.ndarray, ...]:
    """The ids of the animals recorded anywhere, their chance of each cell, their mean and SD."""
    joint = fit.specification.observation.joint
    assert joint is not None
    is_located = joint.plan.cases["weight"][: len(joint.ids)] > 0
    if not is_located.any():
        raise ModelError(
            "No animal of this study has an identity, so none has a centre of its own. Map them "
            "all with density_surface."
        )
    if not {"cell", "s"} <= set(fit.posterior.data_vars):
        raise ModelError(LEFT_OUT)
    slots = np.flatnonzero(is_located & (joint.stratum == stratum))
    cell, s = (flat(fit.posterior[name].isel(animal=slots)) for name in ("cell", "s"))
    probability = np.zeros((len(slots), cells))
    np.add.at(probability, (np.arange(len(slots)), cell), 1 / fit.size)
    return np.array(joint.ids, dtype=object)[slots], probability, s.mean(axis=0), s.std(axis=0)
