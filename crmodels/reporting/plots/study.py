"""Plots of the data, alone and beside replicates of them."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.reporting.plots import counted
from crmodels.reporting.plots.style import BLUE, GREY, RED, axes, legend_above, plain

_MOST_LABELS = 25
_UNSAMPLED = "#D9D9D9"


def histories(data: Captures, *, ax: Axes | None = None) -> Axes:
    """Who was caught when, by stratum and in order of first capture.

    Where the data hold only totals, it shows how many animals were caught once, twice, and so on.
    Where no animal was identified, it shows the counts at each detector. For lists it shows the
    people with each pattern, and for removals and batch marks, the catches.

    Parameters
    ----------
    data : Captures
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.plots.histories(cr.Captures.from_histories(["0110", "1010"])).get_xlabel()
    'Occasion'
    """
    if isinstance(data, Captures) and not data.n and data.is_spatial and _unnamed(data).size:
        return unnamed_counts(data, ax=ax)
    if not isinstance(data, Captures) or not data.n:
        raise ModelError("data must be Captures with at least one animal.")
    if data.kind != "histories":
        return (counted.patterns if data.kind == "lists" else counted.catches)(data, ax=ax)
    ax = axes(ax)
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if not data.has_occasions:
        frequencies = data.frequencies()
        ax.bar(np.arange(1, len(frequencies) + 1), frequencies, color=BLUE)
        ax.set(xlabel="Times caught", ylabel="Animals")
        return ax
    caught = data.histories()
    order = np.lexsort([*-caught.T[::-1], data.stratum_index])
    exposed = np.arange(data.occasions) < data.last_occasion[:, None]
    state = np.where(data.sampled[data.stratum_index] & exposed, caught, -1)[order]
    ax.imshow(
        state,
        cmap=ListedColormap([_UNSAMPLED, "white", BLUE]),
        vmin=-1,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(0.5, data.occasions + 0.5, data.n + 0.5, 0.5),
    )
    ax.plot([], [], "s", color=BLUE, label="caught")
    if (state < 0).any():
        ax.plot([], [], "s", color=_UNSAMPLED, label="not sampled, or lost")
    ax.set(xlabel="Occasion", ylabel="Animal" + ", by stratum" * data.is_stratified)
    sizes = data.n_by_stratum
    if 1 < len(sizes) <= _MOST_LABELS:
        ends, names = np.cumsum(sizes) + 0.5, data.strata.index[sizes > 0]
        ax.hlines(ends[:-1], 0.5, data.occasions + 0.5, color="black", linewidth=0.8)
        ax.set_yticks((ends - sizes / 2)[sizes > 0], [plain(x) for x in names])
    elif data.n <= _MOST_LABELS:
        ax.set_yticks(np.arange(data.n) + 1, [plain(x) for x in data.ids[order]], fontsize="small")
    legend_above(ax)
    return ax


def _unnamed(data: Captures) -> np.ndarray:
    """Stratum, occasion, detector and count, of records that have a detector and no identity."""
    tables = [x.to_numpy() for x in (data.unmarked, data.unidentified) if x is not None]
    rows = np.vstack([np.zeros((0, 4), dtype=np.int64), *tables])
    return rows[rows[:, 2] >= 0]


def unnamed_counts(data: Captures, *, ax: Axes | None = None) -> Axes:
    """The records without an identity at each detector, by occasion if all have one."""
    stratum, occasion, detector, count = _unnamed(data).T
    if not count.size:
        raise ModelError("No record without an identity has a detector.")
    arrays, ax = data.detectors or (), axes(ax)
    starts, label = np.cumsum([0, *map(len, arrays)]), "Records without an identity"
    counts = np.zeros((data.occasions, starts[-1]))
    np.add.at(counts, (occasion, starts[stratum] + detector), count)
    places, whole = np.arange(starts[-1]) + 1, partial(MaxNLocator, integer=True, min_n_ticks=1)
    if (occasion < 0).any() or data.occasions == 1:
        ax.bar(places, counts.sum(axis=0), color=BLUE)
        ax.set(ylabel=label)
    else:
        counts[np.vstack([array.usage for array in arrays]).T == 0] = np.nan
        image = ax.imshow(
            counts,
            cmap=colormaps["Blues"].with_extremes(bad=_UNSAMPLED),
            vmin=0,
            aspect="auto",
            interpolation="nearest",
            extent=(0.5, starts[-1] + 0.5, data.occasions + 0.5, 0.5),
        )
        ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label, ticks=whole())
        ax.set(ylabel="Occasion")
    ax.yaxis.set_major_locator(whole())
    step, ids = -(-len(places) // _MOST_LABELS), [k for array in arrays for k in array.ids]
    ax.set_xticks(places[::step], [plain(k) for k in ids[::step]], fontsize="small", rotation=90)
    for start in starts[1:-1]:
        ax.axvline(start + 0.5, color="black", linewidth=0.8)
    ax.set(xlabel="Detector" + ", by session" * data.is_stratified)
    return ax


def goodness_of_fit(result: Any, statistic: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A discrepancy of the data against that of studies simulated from the fit, a point a draw.

    The share of points on or above the diagonal is the Bayesian p-value.

    Parameters
    ----------
    result : GoodnessOfFit
        From `crmodels.goodness_of_fit`.
    statistic : str, optional
        By default, the one with the smallest p-value.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> fit = cr.sample(model, random_seed=1, progressbar=False)
    >>> result = cr.goodness_of_fit(fit, model, draws=50, random_seed=1)
    >>> cr.plots.goodness_of_fit(result).get_title()
    'frequencies: p = 0.00'
    """
    if not hasattr(result, "p_values"):
        raise ModelError("This plot takes the result of crmodels.goodness_of_fit(idata, model).")
    p_values = dict(result.p_values)
    if statistic is None and p_values:
        statistic = min(p_values, key=p_values.__getitem__)
    if statistic not in p_values:
        raise ModelError(
            f"statistic is {statistic!r}, and this result has: {', '.join(p_values) or 'none'}."
        )
    draws = result.draws.sel(statistic=statistic)
    top = 1.05 * max(float(draws["observed"].max()), float(draws["replicated"].max())) or 1.0
    ax = axes(ax, (4.4, 4.2))
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1)
    colour = RED if p_values[statistic] < 0.05 else BLUE
    ax.scatter(draws["observed"], draws["replicated"], s=10, alpha=0.5, color=colour, linewidths=0)
    ax.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    ax.set(xlabel="Discrepancy of the data", ylabel="Discrepancy of a replicate")
    ax.set_title(f"{plain(statistic)}: p = {p_values[statistic]:.2f}", fontsize="medium")
    return ax
