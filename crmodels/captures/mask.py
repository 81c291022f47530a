"""`Mask`: the places where an activity centre may lie."""

from typing import Any, Self

import numpy as np
import pandas as pd

from crmodels.captures import coordinates, lattice, regions, values
from crmodels.captures.movement import rough_sigma
from crmodels.captures.study import Study
from crmodels.captures.values import Bools, Floats, Immutable, Ints
from crmodels.errors import DataError, warn

_BUFFER_SIGMAS = 5.0
_SPACING_SIGMAS = 0.6
_SHRINKING, _MISFIT = 0.98 ** np.arange(50), 0.007


class Mask(Immutable):
    """Equal cells of habitat. N counts the activity centres in them.

    Parameters
    ----------
    points : array_like, shape (C, 2), or DataFrame
        Cell centres, in the detectors' coordinates. A frame has columns `x` and `y`; its other
        columns are covariates.
    cell_area : float
        Area of one cell, in squared coordinate units (a hectare is 10,000 square metres).
    covariates : DataFrame, optional
        A row a cell.
    replicates : int
        Number of identical, distant arrays whose captures were laid on one; it multiplies areas.

    Attributes
    ----------
    points : ndarray, shape (C, 2)
    cell_area : float
        Area that a point stands for, replicates included.
    spacing : float
        Side of one cell.
    replicates : int
    buffer_edge : ndarray of bool, shape (C,)
        True on an arbitrary outer edge (a buffer or rectangle); False at a habitat boundary.
    cover : ndarray, shape (C,), or None
        Where a polygon cut the mask, the habitat that each cell stands for, in cells. Models take
        every cell as whole, and their checks ask whether that matters.
    crs : str or None
        The projection, when the mask was built around data that have one.

    Examples
    --------
    >>> Mask([(0, 0), (10, 0)], cell_area=100)
    <Mask: 2 cells, spacing 10, area 200>
    """

    points: Floats
    cell_area: float
    spacing: float
    replicates: int
    buffer_edge: Bools
    cover: Floats | None = None
    crs: str | None
    _covariates: pd.DataFrame

    def __init__(
        self, points: Any, cell_area: float, covariates: Any = None, *, replicates: int = 1
    ) -> None:
        own = None
        if isinstance(points, pd.DataFrame) and {"x", "y"} <= set(points.columns):
            points, own = points[["x", "y"]], points.drop(columns=["x", "y"])
        points = coordinates.xy_array(points, "points")
        if (repeated := pd.DataFrame(points).duplicated()).any():
            raise DataError(
                f"`points[{repeated.argmax()}]` repeats an earlier point, which would count its "
                "area twice. Keep each cell once."
            )
        area = values.positive(cell_area, "cell_area")
        _check_cell_area(points, area)
        copies = int(values.whole_numbers(replicates, "replicates", 1))
        tables = [
            values.covariate_table(t, len(points), "covariates", "cells") for t in (own, covariates)
        ]
        table = values.covariate_table(
            pd.concat(tables, axis=1), len(points), "covariates", "cells"
        )
        self._set(points=points, cell_area=area * copies, spacing=area**0.5, replicates=copies)
        self._set(_covariates=table, buffer_edge=np.zeros(len(points), dtype=bool), crs=None)

    @classmethod
    def rectangle(cls, xlim: Any, ylim: Any, spacing: float, *, replicates: int = 1) -> Self:
        """Cells that tile a rectangle exactly; their sides stretch a little if they must.

        Examples
        --------
        >>> Mask.rectangle((0, 100), (0, 50), spacing=10)
        <Mask: 50 cells, spacing 10, area 5000>
        """
        limits = values.numbers([xlim, ylim], "xlim, ylim")
        if limits.shape != (2, 2) or not np.isfinite(limits).all() or (np.diff(limits) <= 0).any():
            raise DataError(f"`xlim` and `ylim` must each be (low, high), not {xlim} and {ylim}.")
        sides = limits[:, 1] - limits[:, 0]
        shape = np.maximum(np.floor(sides / values.positive(spacing, "spacing") + 0.500001), 1)
        step = sides / shape
        points, cells = lattice.full(limits[:, 0] + step / 2, shape, step)
        mask = cls(points, step.prod(), replicates=replicates)
        mask._set(buffer_edge=((cells == 0) | (cells == shape - 1)).any(axis=1))
        return mask

    @classmethod
    def around(
        cls,
        data: Study,
        buffer: float | None = None,
        spacing: float | None = None,
        habitat: Any = None,
        stratum: Any = None,
    ) -> Self:
        """The cells within `buffer` of any detector.

        Parameters
        ----------
        data : Captures
        buffer, spacing : float, optional
            In `data.units`. The defaults are 5 and 0.6 times `rough_sigma(data)`. With a
            `habitat`, the default spacing shrinks until the cells match its area near detectors.
        habitat : polygon, optional
            Keep only the cells inside it; see `from_polygon`.
        stratum : label, optional
            Use this stratum's detectors, not those of all strata.

        Examples
        --------
        >>> from crmodels import Captures
        >>> data = Captures.from_spatial([[1, 1]], [(0, 0), (100, 0)], occasions=3)
        >>> Mask.around(data, buffer=100, spacing=50)
        <Mask: 20 cells, spacing 50, area 50000>
        """
        if not isinstance(data, Study) or data.detectors is None:
            raise DataError("`Mask.around` needs a Captures that has detectors.")
        arrays = data.detectors
        if stratum is not None:
            arrays = (arrays[data._parts.design.index_of([stratum], 1)[0]],)
        sigma = rough_sigma(data) if buffer is None or spacing is None else np.nan
        buffer = values.positive(_BUFFER_SIGMAS * sigma if buffer is None else buffer, "buffer")
        xy = np.concatenate([array.xy for array in set(arrays)])
        region = None if habitat is None else regions.as_region(habitat, data.crs)
        if spacing is None:
            spacing = min(_SPACING_SIGMAS * sigma, buffer / 2)
            if region is not None:
                spacing = _fitting_spacing(region, xy, buffer, spacing, sigma)
        spacing = values.positive(spacing, "spacing")
        points, cells = lattice.near(xy, buffer, spacing)
        if not len(points):
            raise DataError("No cell lies within `buffer`; make `spacing` smaller than `buffer`.")
        edge = _outer_edge(points, cells, spacing, region)
        keep = np.ones(len(points), dtype=bool) if region is None else _inside(region, points)
        mask = cls(points[keep], spacing**2)
        mask._set(buffer_edge=edge[keep], crs=data.crs)
        if region is not None:
            mask._set(cover=regions.cover(region, points, keep, spacing))
        return mask

    @classmethod
    def from_polygon(
        cls, polygon: Any, spacing: float, *, units: str | None = None, crs: str | None = None
    ) -> Self:
        """The cells whose centres lie in a habitat polygon, outside its holes.

        Parameters
        ----------
        polygon : shapely geometry, GeoJSON dict, (x, y) vertices, `__geo_interface__`, or a file
            Any file that `read_polygon` takes.
        spacing : float
            In the detectors' units.
        units : {"m", "km"}, optional
            Confirms that coordinates which look like degrees are planar.
        crs : str, optional
            `data.crs`, to project a polygon in longitude and latitude as the detectors were.

        Examples
        --------
        >>> Mask.from_polygon([(0, 0), (100, 0), (100, 40), (0, 40)], spacing=20)
        <Mask: 10 cells, spacing 20, area 4000>
        """
        region = regions.as_region(polygon, crs)
        box = regions.corners(region)
        if units not in coordinates.UNITS and coordinates.looks_like_degrees(box):
            raise DataError(
                "The polygon's coordinates look like degrees. Give crs=data.crs to project them, "
                "or units='m' or 'km' if they are planar."
            )
        spacing = values.positive(spacing, "spacing")
        points, _ = lattice.full(*lattice.centred(box[0], box[1], spacing), spacing)
        mask = cls(points[keep := _inside(region, points)], spacing**2)
        mask._set(crs=crs, cover=regions.cover(region, points, keep, spacing))
        return mask

    @property
    def area(self) -> float:
        """Total area in squared coordinate units, replicates included."""
        return self.cell_area * len(self)

    @property
    def covariates(self) -> pd.DataFrame:
        """Covariates, a row a cell."""
        return self._covariates.copy()

    def with_covariates(self, table: Any = None, /, **columns: Any) -> Self:
        """A copy with more covariates: a table, or columns given as values or as f(x, y).

        Examples
        --------
        >>> mask = Mask([(0, 0), (10, 0)], cell_area=100).with_covariates(east=lambda x, y: x)
        >>> mask.covariates["east"].tolist()
        [0.0, 10.0]
        """
        computed = {k: v(*self.points.T) if callable(v) else v for k, v in columns.items()}
        merged = self.covariates
        for given in (table, *({name: column} for name, column in computed.items())):
            for name, column in values.covariate_table(
                given, len(self), "covariates", "cells"
            ).items():
                merged[name] = column
        mask = object.__new__(type(self))
        mask._set(**{**vars(self), "_covariates": merged})
        return mask

    def within(self, region: Any) -> Bools:
        """Which cells have their centres in a polygon, given as for `from_polygon`. Shape (C,).

        Examples
        --------
        >>> Mask([(1, 1), (9, 9)], cell_area=64).within([(0, 0), (5, 0), (0, 5)]).tolist()
        [True, False]
        """
        return regions.covers(regions.as_region(region, self.crs), self.points)

    def to_frame(self) -> pd.DataFrame:
        """A row a cell: `x`, `y`, then covariates."""
        return pd.concat([pd.DataFrame(self.points, columns=["x", "y"]), self.covariates], axis=1)

    def fingerprint(self) -> str:
        """A hash of the content, stable between runs and machines."""
        sizes = np.array([self.cell_area, self.replicates])
        return values.digest(self.points, sizes, self.buffer_edge, self._covariates)

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mask) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __repr__(self) -> str:
        copies = f", {self.replicates} replicates" if self.replicates > 1 else ""
        return f"<Mask: {len(self):,} cells, spacing {self.spacing:g}{copies}, area {self.area:g}>"


def _check_cell_area(points: Floats, area: float) -> None:
    """Hectares given for square metres would make density wrong ten thousand times."""
    step = coordinates.neighbour_distance(points) if len(points) >= 50 else np.nan
    if area < step**2 / 200 or area > step**2 * 200:
        warn(
            f"`cell_area` is {area:g}, but the points are about {step:g} apart. It must be in "
            "squared coordinate units, not hectares, or density will be wrong."
        )


def _fitting_spacing(region: Any, xy: Floats, buffer: float, widest: float, sigma: float) -> float:
    """The widest spacing at which whole cells match the habitat near detectors; else the best."""
    from scipy.spatial import KDTree

    misfits, detectors = {}, KDTree(xy)
    for spacing in widest * _SHRINKING:
        points, _ = lattice.near(xy, buffer, spacing)
        if (keep := regions.covers(region, points)).any():
            near = np.exp(-((detectors.query(points[keep])[0] / sigma) ** 2) / 4) + 1e-300
            cover = np.average(regions.cover(region, points, keep, spacing), weights=near)
            misfits[spacing] = abs(cover - 1)
            if misfits[spacing] < _MISFIT:
                break
    return float(min(misfits, key=misfits.__getitem__, default=widest))


def _inside(region: Any, points: Floats) -> Bools:
    keep = regions.covers(region, points)
    if not keep.any():
        raise DataError(
            f"No cell lies in the polygon, whose bounds are {region.bounds}. Check that it, the "
            "detectors and `spacing` use the same coordinates and unit. To have a map projected, "
            "read the study with the `crs` of its detectors."
        )
    return keep


def _outer_edge(points: Floats, cells: Ints, spacing: float, habitat: Any) -> Bools:
    """Cells beside land that the buffer leaves out although animals could live there."""
    edge = np.zeros(len(points), dtype=bool)
    for step, exposed in lattice.open_sides(cells):
        beyond = points[exposed] + step * spacing
        edge[exposed] |= True if habitat is None else regions.covers(habitat, beyond)
    return edge
