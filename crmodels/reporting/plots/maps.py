"""Maps of a spatial study, one session at a time."""

from typing import Any

import numpy as np
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from crmodels import results
from crmodels.captures import Captures, Mask
from crmodels.errors import ModelError
from crmodels.reporting.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    axes,
    legend_above,
    plain,
)
from crmodels.results import sampled
from crmodels.results.labels import stratum_index
from crmodels.results.maps import surface_of
from crmodels.results.space import geography_of
from crmodels.specification import Specification, specification_of
from crmodels.storage.rebuilding import finished_fit, model_of, thin_to

MAP_SIZE = (6.4, 5.4)
_DRAWS, _SAMPLED_DRAWS = 200, 4000
_SURFACES = {
    "expected": "Expected density",
    "expected_median": "Median expected density",
    "expected_sd": "SD of expected density",
    "realised": "Realised density",
    "seen": "Density of seen animals",
    "unseen": "Density of unseen animals",
}


def detectors(study: Any, *, stratum: Any = None, ax: Axes | None = None) -> Axes:
    """Detectors, detections and movements, on the mask that a model really uses.

    Records without an identity are rings, whose areas are on the scale of the detections'. Fixes
    and the traps at which animals were marked are shown too.

    Parameters
    ----------
    study : pymc.Model, InferenceData, DataTree or Captures
        A spatial model or its fit; or data alone, which are drawn without a mask.
    stratum : label
        The session, if there are several.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.plots.detectors(cr.datasets.load("hares_scr")).get_xlabel()
    'x (m)'
    """
    data, geography = study, None
    if not isinstance(study, Captures):
        model = study if study is None or isinstance(study, pm.Model) else model_of(study, None)
        data, geography = specification_of(model).data, geography_of(specification_of(model))
    if data.detectors is None:
        raise ModelError("These data have no detectors to map. Use crmodels.plots.histories.")
    s, ax = stratum_index(data, stratum), axes(ax, MAP_SIZE)
    if geography is not None:
        _mask(ax, geography.masks[s])
    own, xy = data.stratum_index[data.records.animal] == s, data.detectors[s].xy
    animal, _, detector, count = (column[own] for column in data.records)
    moved = (np.diff(animal) == 0) & (np.diff(detector) != 0)
    steps = np.stack([xy[detector[:-1]], xy[detector[1:]]], axis=1)[moved]
    ax.add_collection(LineCollection(list(steps), color=RED, lw=1, alpha=0.6, zorder=2))
    if data.n:
        ax.plot([], [], color=RED, label="movement")
    totals, unnamed = np.bincount(detector, count, len(xy)), _unnamed(data, s)
    most = max(5, *(own.max() for own in (totals, *unnamed.values())))
    largest = 260 if unnamed else 90
    if totals.any():
        sizes = largest * totals / most
        ax.scatter(xy[:, 0], xy[:, 1], s=sizes, color=BLUE, alpha=0.7, linewidths=0, zorder=3)
        label = f"{'identified' if unnamed else 'detections'} (most: {totals.max():.0f})"
        ax.plot([], [], "o", color=BLUE, alpha=0.7, label=label)
    for kind, counts in unnamed.items():
        colour, sizes = ORANGE if kind == "unmarked" else GREEN, largest * counts / most
        if counts.any():
            ax.scatter(xy[:, 0], xy[:, 1], s=sizes, facecolors="none", edgecolors=colour, zorder=3)
            ax.plot([], [], "o", mfc="none", mec=colour, label=f"{kind} (most: {counts.max():.0f})")
    _marks(ax, data, s)
    return _finish(ax, data, s)


def _unnamed(data: Captures, stratum: int) -> dict[str, np.ndarray]:
    """Each detector's records without an identity, by kind."""
    found, size = {}, len((data.detectors or ())[stratum])
    for kind, table in ("unmarked", data.unmarked), ("unidentified", data.unidentified):
        if table is not None:
            s, _, detector, count = table.to_numpy().T
            own = (s == stratum) & (detector >= 0)
            found[kind] = np.bincount(detector[own], count[own], size)
    return found


def _marks(ax: Axes, data: Captures, stratum: int) -> None:
    if (fixes := data.telemetry) is not None and (own := fixes["stratum"] == stratum).any():
        x, y = fixes[["x", "y"]].to_numpy()[own].T
        ax.plot(x, y, ".", color=PINK, markersize=3, zorder=1.5, rasterized=True, label="fix")
    if data.marking is not None:
        x, y = (data.marking.detectors or ())[stratum].xy.T
        ax.plot(x, y, "^", color=GREY, markersize=4, zorder=3.5, label="marking trap")


def density_surface(
    idata: Any,
    model: Any = None,
    *,
    kind: str | None = None,
    stratum: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of `crmodels.results.density_surface`, from about 200 draws.

    Where some records have no identity, it counts the sampled centres of up to 4,000.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The spatial model that was sampled. By default it is built again from the fit.
    kind : {"expected", "expected_median", "expected_sd", "realised", "seen", "unseen"}, optional
        By default "expected_median" if the density formula varies over the mask, and else
        "realised".
    stratum : label
        The session, if there are several.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.scr(cr.datasets.load("gibbons"), cr.datasets.mask("gibbons"), priors={"g0": 1})
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> cr.plots.density_surface(fit, model).get_ylabel()
    'y (m)'
    """
    specification = specification_of(model := model_of(idata, model))
    data, geography = specification.data, geography_of(specification)
    # The mean of an uncertain exponential trend curls up at both ends, like a real pattern.
    kind = kind or ("expected_median" if geography.density_varies else "realised")
    if kind not in _SURFACES:
        raise ModelError(f"kind is {kind!r}. Use one of: {', '.join(_SURFACES)}.")
    fit, s = finished_fit(idata, model, _thin(idata, specification)), stratum_index(data, stratum)
    if kind not in (surface := surface_of(fit, s)):
        raise ModelError(sampled.LEFT_OUT)
    ax = axes(ax, MAP_SIZE)
    cells = _cells(ax, geography.masks[s], array=surface[kind].to_numpy(), cmap="cividis")
    # From zero, so that a nearly even surface looks even.
    cells.set_clim(0, float(surface[kind].max()) or 1)
    label = f"{_SURFACES[kind]} ({surface[kind].units})"
    ax.figure.colorbar(cells, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    return _finish(ax, data, s, outline="white")


def activity_centres(
    idata: Any, model: Any = None, *, stratum: Any = None, ax: Axes | None = None
) -> Axes:
    """Each seen animal's activity centre: its posterior mean, and one SD each way.

    The posterior of an animal seen at one detector can be a ring about that mean. The cells of
    `crmodels.results.activity_centres` show such shapes.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The spatial model that was sampled. By default it is built again from the fit.
    stratum : label
        The session, if there are several.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.scr(cr.datasets.load("gibbons"), cr.datasets.mask("gibbons"), priors={"g0": 1})
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> cr.plots.activity_centres(fit, model).get_ylabel()
    'y (m)'
    """
    specification = specification_of(model := model_of(idata, model))
    data, geography = specification.data, geography_of(specification)
    found = results.activity_centres(
        idata, model, stratum=stratum, thin=_thin(idata, specification)
    )
    s, ax = stratum_index(data, stratum), axes(ax, MAP_SIZE)
    _mask(ax, geography.masks[s])
    (x, y), (x_sd, y_sd) = found["centre"].to_numpy().T, found["centre_sd"].to_numpy().T
    ax.errorbar(x, y, y_sd, x_sd, fmt="none", color=RED, alpha=0.45, linewidth=0.8)
    ax.plot(x, y, "o", color=RED, markersize=4, zorder=5, label="centre ± SD")
    return _finish(ax, data, s)


def _thin(idata: Any, specification: Specification) -> int:
    """Counting sampled centres is quick, and takes many more draws than integrating over them."""
    return thin_to(idata, _DRAWS if specification.observation.joint is None else _SAMPLED_DRAWS)


def _cells(ax: Axes, mask: Mask, **style: Any) -> PolyCollection:
    """Draw a mask cell by cell, since it need be neither a lattice nor in one piece."""
    gaps = [np.diff(np.unique(z)) for z in mask.points.T]
    sides = np.array([gap.min() if gap.size else mask.spacing for gap in gaps])
    # Only the cells of a rectangle are not square.
    if not np.isclose(sides.prod(), mask.spacing**2, rtol=1e-3):
        sides = np.full(2, mask.spacing)
    corners: Any = mask.points[:, None] + sides / 2 * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    cells = PolyCollection(corners, linewidths=0, antialiased=False, rasterized=True, **style)
    ax.add_collection(cells)
    return cells


def _mask(ax: Axes, mask: Mask) -> None:
    _cells(ax, mask, facecolors=np.where(mask.buffer_edge, "#C4C4C4", "#E9E9E9").tolist())
    ax.plot([], [], "s", color="#E9E9E9", label=f"mask ({len(mask):,} cells)")
    if mask.buffer_edge.any():
        ax.plot([], [], "s", color="#C4C4C4", label="buffer's edge")


def _finish(ax: Axes, data: Captures, s: int, outline: str | None = None) -> Axes:
    """Add the detectors, the axes' labels and the legend."""
    array = (data.detectors or ())[s]
    on = array.usage.any(axis=1)
    style: dict[str, Any] = {"linestyle": "none", "zorder": 4}
    if outline is None:
        style |= {"marker": "+", "markersize": 4, "markeredgewidth": 0.8}
    else:
        style |= {"marker": "o", "markersize": 3.5, "mec": outline, "markeredgewidth": 0.6}
    ax.plot(*array.xy[on].T, color="black", label="detector", **style)
    if not on.all():
        ax.plot(*array.xy[~on].T, "x", color=GREY, markersize=4, label="never on")
    session = f"\nsession {plain(data.strata.index[s])}" * data.is_stratified
    ax.set(xlabel=f"x ({data.units}){session}", ylabel=f"y ({data.units})", aspect="equal")
    ax.autoscale_view()
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    legend_above(ax, 3)
    return ax
