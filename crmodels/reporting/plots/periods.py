"""Plots of an open population over time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from crmodels.captures import Captures
from crmodels.captures.periods import by_period
from crmodels.diagnosis.identification import row_labels
from crmodels.errors import ModelError
from crmodels.findings import marked_rows
from crmodels.reporting.estimates import quantiles
from crmodels.reporting.plots.style import BLUE, COLOURS, GREY, axes, legend_above, plain
from crmodels.results.vital_rates import rates_of
from crmodels.storage.attributes import posterior_of
from crmodels.storage.calls import StoredCall
from crmodels.storage.rebuilding import finished_fit, thin_to

TITLES = {
    "phi": "Survival per unit of time",
    "p": "Chance of capture on an occasion",
    "transition": "Chance of a move in an interval",
    "entry": "Share of N that enters",
    "recruitment": "Recruits per animal and unit of time",
    "growth": "Growth per unit of time",
    "gamma_leave": "Chance of leaving for a period",
    "gamma_stay_away": "Chance of staying away",
}
_AT_PERIODS = ("p", "entry")
_MARKERS = "osD"


def rates(
    idata: Any,
    model: Any = None,
    *,
    parameter: str = "phi",
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Survival, or another parameter of an open population, over time: medians and intervals.

    An interval's value stands at its middle. One that the data do not identify is hollow.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        By default it is built again from the fit.
    parameter : str
        Any variable of `crmodels.results.rates`.
    prob : float
        The probability in the equal-tailed intervals.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.cjs(cr.datasets.load("simulated_skinks"), p="~ sex")
    >>> fit = cr.sample(model, random_seed=1, progressbar=False)
    >>> cr.plots.rates(fit, model).get_ylabel()
    'Survival per unit of time'
    """
    fit = finished_fit(idata, model, thin_to(idata, 4000))
    found, data = rates_of(fit, by_period=True), fit.data
    if parameter not in found:
        raise ModelError(f"parameter is {parameter!r}, and this model has: {', '.join(found)}.")
    table, draws = found[parameter]
    limits = quantiles(xr.DataArray(draws[None], dims=("chain", "draw", "row")), prob)
    marked = marked_rows(fit.posterior.attrs)
    is_marked = np.zeros(len(table), dtype=bool)
    for own in table, table.drop(columns="period"):
        labels = [f"{parameter}[{x}]" if x else parameter for x in row_labels(own)]
        is_marked |= [label in marked for label in labels]

    period, times = table["period"].to_numpy() - 1, data.times
    x = times[period] if parameter in _AT_PERIODS else (times[period] + times[period + 1]) / 2
    of_time = [
        name for name in ("period", "Time", "occasion", *data.occasion_table) if name in table
    ]
    series, names = pd.factorize(np.array(row_labels(table.drop(columns=of_time))))
    if len(names) > len(COLOURS) * len(_MARKERS):
        raise ModelError(
            f"{parameter} has {len(names)} values a period, which is too many to draw. See them "
            "with crmodels.results.rates."
        )
    # Values of one period stand side by side.
    slots = pd.Series(period).groupby(period)
    place = series if slots.size().max() <= len(names) else slots.cumcount().to_numpy()
    x = x + (place - place.max() / 2) * np.diff(times).min() * min(0.15, 0.7 / (place.max() + 1))
    ax = axes(ax)
    for i, name in enumerate(names):
        rows, style = series == i, (COLOURS[i % len(COLOURS)], _MARKERS[i // len(COLOURS)])
        _intervals(ax, x[rows], limits[:, rows], is_marked[rows], plain(name), *style)
    if parameter == "growth":
        ax.axhline(1, color=GREY, linewidth=0.8)
    ax.set_ylim(0, 1.02 if parameter not in ("entry", "recruitment", "growth") else None)
    return _labelled(ax, data, times, TITLES.get(parameter, plain(parameter)), is_marked)


def abundance_by_period(
    idata: Any,
    model: Any = None,
    *,
    recruits: bool = False,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The animals alive in each period of a Jolly-Seber fit, beside the number caught in it.

    A number that the data do not identify is hollow.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The times and the catches come from its data, or else from the fit's.
    recruits : bool
        Show the animals that entered since the period before, and those first caught.
    prob : float
        The probability in the equal-tailed intervals.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.jolly_seber(cr.datasets.load("simulated_skinks"))
    >>> fit = cr.sample(model, random_seed=1, progressbar=False)  # doctest: +SKIP
    >>> cr.plots.abundance_by_period(fit).get_ylabel()  # doctest: +SKIP
    'Animals alive'
    """
    posterior, name = posterior_of(idata), "recruits" if recruits else "N_alive"
    if name not in posterior:
        raise ModelError(
            f"This fit has no {name}. Fit crmodels.jolly_seber, and finish stage one with pprb."
        )
    holder = StoredCall.of(idata) if model is None else finished_fit(idata, model)
    data, marked = None if holder is None else holder.data, marked_rows(posterior.attrs)
    numbers, limits = posterior["period"].to_numpy(), quantiles(posterior[name], prob)
    is_marked = np.array([f"{name}[{j}]" in marked for j in numbers])
    times, shown = numbers if data is None else data.times, slice(int(recruits), None)
    ax = axes(ax)
    label = f"median and {100 * prob:.6g}%"
    _intervals(ax, times[shown], limits[:, shown], is_marked[shown], label, BLUE, "o")
    ax.plot(times[shown], limits[1, shown], color=BLUE, linewidth=0.8, alpha=0.5, zorder=1)
    if data is not None:
        seen = by_period(data) > 0
        first = np.bincount(seen.argmax(axis=1), minlength=len(times))
        counts, label = (first, "first caught") if recruits else (seen.sum(axis=0), "caught")
        ax.plot(times[shown], counts[shown], "x", color="black", label=label)
    # The priors can stretch a hollow interval so far that the others would not be seen.
    known = limits[2, shown][~is_marked[shown]]
    top = min(limits[2, shown].max(), 3 * known.max() if known.size else np.inf)
    ax.set_ylim(0, 1.05 * max(top, np.max(np.asarray(ax.lines[-1].get_ydata())), 1))
    title = "Recruits since the period before" if recruits else "Animals alive"
    return _labelled(ax, data, times, title, is_marked[shown])


def _intervals(
    ax: Axes, x: Any, limits: Any, is_marked: Any, label: str, colour: str, marker: str
) -> None:
    low, median, high = limits
    ax.vlines(x, low, high, colour, np.where(is_marked, "dotted", "solid").tolist(), linewidth=1.5)
    ax.plot(x[~is_marked], median[~is_marked], marker, color=colour, label=label or None)
    ax.plot(x[is_marked], median[is_marked], marker, color=colour, markerfacecolor="white")


def _labelled(ax: Axes, data: Captures | None, times: Any, title: str, is_marked: Any) -> Axes:
    if is_marked.any():
        ax.plot([], [], "o", color=GREY, markerfacecolor="white", label="not identified")
    margin = 0.4 * np.diff(times).min()
    ax.set(xlim=(times[0] - margin, times[-1] + margin), ylabel=title)
    is_whole = bool((times % 1 == 0).all())
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=is_whole, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel("Period" if data is None else "Time")
    if ax.get_legend_handles_labels()[0]:
        legend_above(ax, 3)
    return ax
