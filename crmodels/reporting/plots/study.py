"""Plots of the data, alone and beside replicates of them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.reporting.plots.style import BLUE, GREY, RED, axes, legend_above, plain

_MOST_LABELS = 25
_UNSAMPLED = "#D9D9D9"


def histories(data: Captures, *, ax: Axes | None = None) -> Axes:
    """Who was caught when, by stratum and in order of first capture.

    Where the data hold only totals, it shows how many animals were caught once, twice, and so on.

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
    if not isinstance(data, Captures) or not data.n:
        raise ModelError("data must be Captures with at least one animal.")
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
