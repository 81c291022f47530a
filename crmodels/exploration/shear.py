"""Coordinates in which a finite mixture's posterior is not a thin, curved sheet.

The data fix the capture probability of the animals that are caught, and say far less about the
classes behind it. The lowest class's level must then follow the gaps and the classes' shares along
a curve. Here that curve is subtracted from it. The amount does not depend on the level itself, so
volume is kept and the posterior is exactly the model's.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crmodels.exploration.survey import Site
from crmodels.exploration.target import Target
from crmodels.specification import Specification
from crmodels.variables import fixed_value


class Shear:
    """The map between a target's points y and straightened points t, which may be the identity."""

    def __init__(self, target: Target, specification: Specification):
        self._target, self._theta = target, specification.theta
        self._level: Callable[[Any], Any] = specification.observation.level_offset
        self._fixed = {key: fixed_value(x) for key, x in self._theta.items()}
        self._direction = None
        values = self._values(1e-4 * np.vstack([np.zeros(target.size), np.eye(target.size)]))
        if (found := self._level(values)) is None:
            return
        # The direction in which the level rises by one, and no other parameter changes.
        name = found[0]
        table = np.column_stack([values[name], *(x for k, x in values.items() if k != name)])
        slopes = (table[1:] - table[0]).T / 1e-4
        wanted = np.arange(len(slopes)) == 0
        scale = np.linalg.norm(slopes, axis=1).clip(min=1e-300)
        direction = np.linalg.lstsq(slopes / scale[:, None], wanted / scale, rcond=None)[0]
        if np.isclose(slopes[0] @ direction, 1, atol=0.01):
            self._direction = direction

    def _values(self, y: np.ndarray) -> dict[str, np.ndarray]:
        recorded = self._target.split(self._target.evaluate(y)[None])
        return {
            key: recorded[x.name][0]
            if (fixed := self._fixed[key]) is None
            else np.broadcast_to(fixed, (len(y), *fixed.shape))
            for key, x in self._theta.items()
        }

    def offset(self, points: np.ndarray) -> np.ndarray:
        """t - y, at (points, size) of either kind."""
        if (direction := self._direction) is None:
            return np.zeros_like(points)
        level = np.outer(points @ direction, direction / (direction @ direction))
        blocks = np.array_split(points - level, 1 + len(points) * self._target.length // 2_000_000)
        with np.errstate(all="ignore"):
            shift = np.concatenate([self._level(self._values(x))[1] for x in blocks])
        return np.outer(np.where(np.isfinite(shift), shift, 0), direction)

    def sites(self, sites: Sequence[Site]) -> list[Site]:
        """The same sites, straightened."""
        moved = []
        for site in sites:
            y = np.vstack([site.mean, site.mean + 1e-3 * site.root.T])
            t = y + self.offset(y)
            moved.append(replace(site, mean=t[0], root=(t[1:] - t[0]).T / 1e-3))
        return moved
