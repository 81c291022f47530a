"""A spatial model's integrals on wider or finer masks than its own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from crmodels.captures import Mask, lattice
from crmodels.draws import Values, function_of
from crmodels.errors import ModelError
from crmodels.priors import Theta

if TYPE_CHECKING:
    from crmodels.observation.spatial.model import Spatial


_SIGMAS = 6.0  # how far a wider mask reaches, at least
_MOST_WIDENING = 4.0  # in buffers: an error that lies further out shows within this too


class Cells(NamedTuple):
    """Cells that stand in for one stratum's mask."""

    points: np.ndarray
    source: np.ndarray  # for each, the mask's cell whose covariates it has
    size: float  # of each, in the mask's cells


def steps(mask: Mask) -> np.ndarray:
    """The sides of a cell, which `Mask.rectangle` may have stretched."""
    gaps = np.diff(np.sort(mask.points, axis=0), axis=0)
    sides = np.min(gaps, axis=0, where=gaps > 1e-3 * mask.spacing, initial=np.inf)
    if mask.buffer_edge.all() and np.isfinite(sides).sum() == 1:  # a rectangle one cell thick
        sides = np.where(np.isfinite(sides), sides, mask.spacing**2 / sides.min())
    return sides if np.isclose(sides.prod(), mask.spacing**2) else np.full(2, mask.spacing)


def quartered(mask: Mask) -> Cells:
    """Each cell cut into four."""
    offsets = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]) * steps(mask) / 4
    points = (mask.points[:, None] + offsets).reshape(-1, 2)
    return Cells(points, np.repeat(np.arange(len(mask)), 4), 0.25)


def narrowest_buffer(mask: Mask, detectors: np.ndarray) -> float:
    """The least distance from a detector to where the mask ends and the habitat does not."""
    gaps = KDTree(detectors).query(mask.points[mask.buffer_edge])[0]
    return float(gaps.min(initial=np.inf) + mask.spacing / 2)


def widened(mask: Mask, detectors: np.ndarray, sigma: float) -> Cells:
    """The mask with land beyond its arbitrary edges, to twice its buffer and several sigma."""
    own = np.arange(len(mask))
    if not mask.buffer_edge.any():
        return Cells(mask.points, own, 1.0)
    step, origin = steps(mask), mask.points[0]
    buffer = narrowest_buffer(mask, detectors)
    extent = mask.spacing * np.sqrt(len(mask) / np.pi)
    reach = min(max(2 * buffer, _SIGMAS * sigma), _MOST_WIDENING * max(buffer, extent))
    if 3 * (reach / mask.spacing) ** 2 > lattice.MAX_MASK_CELLS / 2:
        reach = mask.spacing * np.sqrt(lattice.MAX_MASK_CELLS / 6)
    near, cells = lattice.near((detectors - origin) / step, reach / mask.spacing, 1.0)
    points = origin + (cells + np.round(near[0] - cells[0])) * step
    gap, source = KDTree(mask.points).query(points)
    new = (gap > step.min() / 2) & mask.buffer_edge[source]
    return Cells(np.vstack([mask.points, points[new]]), np.r_[own, source[new]], 1.0)


def integrals(
    model: "Spatial", values: Values, vectors: np.ndarray, cells: Sequence[Cells]
) -> tuple[np.ndarray, np.ndarray]:
    """At each draw, the log integrals over `cells` of each group's history, and of being seen.

    They are scaled by the animals that the model's own masks hold, as its own integrals are.
    `vectors` has the kernel's parameters at the draws.
    """
    try:
        pieces = [_on_cells(model, values, vectors, cells)]
    except ModelError:
        # Integrals add over cells, so pieces no larger than the model keep within its limits.
        count = max(-(-len(x.points) // len(m)) for x, m in zip(cells, model.masks, strict=True))
        pieces = [
            _on_cells(model, values, vectors, [_every(count, i, x) for x in cells])
            for i in range(count)
        ]
    histories, detect = (np.logaddexp.reduce(x) for x in zip(*pieces, strict=True))
    return histories, detect


def _every(count: int, start: int, cells: Cells) -> Cells:
    return Cells(cells.points[start::count], cells.source[start::count], cells.size)


def _on_cells(
    model: "Spatial", values: Values, vectors: np.ndarray, cells: Sequence[Cells]
) -> tuple[np.ndarray, np.ndarray]:
    designs = np.split(model.cell_design, model.cell_starts[1:])
    designs = [design[x.source] for design, x in zip(designs, cells, strict=True)]
    masks = [Mask(x.points, m.spacing**2 * x.size) for x, m in zip(cells, model.masks, strict=True)]
    other = model.changed(model.data, masks, cell_designs=designs)

    def graphs(theta: Theta) -> Sequence[Any]:
        return other.integrate(theta)[:2]

    histories, detect = function_of(values, graphs).over(values)
    sizes = np.log([x.size for x in cells])
    held = np.array([_log_totals(other, x) - _log_totals(model, x) + sizes for x in vectors])
    return histories + held[:, model.stratum_of_case[: model.G]], detect + held


def _log_totals(model: "Spatial", vector: np.ndarray) -> np.ndarray:
    """The log of the density surface's sum over each stratum's cells."""
    if not model.cell_design.shape[1]:
        return np.log(model.cell_counts)
    return np.array(
        [logsumexp(x) for x in np.split(model.log_density(vector), model.cell_starts[1:])]
    )
