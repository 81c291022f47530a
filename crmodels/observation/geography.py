"""What an observation model on a mask offers to maps, regions and detection curves."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import pandas as pd

from crmodels.captures import Captures, Mask
from crmodels.draws import Values


class Geography(ABC):
    """Where the animals are. Methods take `size` draws of the parameters, as `values`.

    Attributes
    ----------
    masks : tuple of Mask
        One for each stratum.
    stratum_of_group : (G,) array
    density_varies : bool
        Whether expected density differs among the cells of a mask.
    centre_effects : tuple of str
        The effects that hold an animal's centre, so that samplers can move it in the plane: that of
        its cell and, if it is continuous, the next two, its x and y in the cell from -1/2 to 1/2.
    """

    masks: tuple[Mask, ...]
    stratum_of_group: np.ndarray
    density_varies: bool
    centre_effects: tuple[str, ...] = ()

    def cell_sides(self, stratum: int) -> np.ndarray:
        """The width and height of a cell."""
        return np.full(2, self.masks[stratum].spacing)

    def whereabouts(self, data: Captures) -> np.ndarray:
        """The mean place of the records of each animal that is known to exist, shape (n, 2)."""
        animal, _, _, count = data.records
        sums = [np.bincount(animal, count * z, data.n) for z in data._locations().T]
        return np.column_stack(sums) / np.bincount(animal, count, data.n)[:, None]

    @abstractmethod
    def centres(self, values: Values, size: int) -> Iterator[list[np.ndarray]]:
        """At each draw, the chance of each cell for each group, then for each stratum's unseen."""

    @abstractmethod
    def log_density(self, values: Values, size: int, stratum: int) -> tuple[np.ndarray, np.ndarray]:
        """The (size, k) slopes and (cells, k) design of log density, up to a constant."""

    @abstractmethod
    def share_sampled(self, values: Values, size: int) -> np.ndarray:
        """The mean over each mask's cells of the chance of being seen, shape (size, S)."""

    @abstractmethod
    def detection_variables(self) -> dict[str, pd.Series]:
        """The study's values of whatever the detection function depends on."""

    @abstractmethod
    def detection(
        self, values: Values, size: int, settings: pd.DataFrame, distance: np.ndarray
    ) -> np.ndarray:
        """The chance of detection on an occasion, shape (size, settings, distances)."""
