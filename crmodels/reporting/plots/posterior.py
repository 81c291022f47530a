"""Plots that need only the fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.reporting.estimates import quantiles
from crmodels.reporting.plots.style import BLUE, GREY, RED, SKY, axes, legend_above, plain
from crmodels.storage.attributes import posterior_of
from crmodels.storage.calls import StoredCall
from crmodels.storage.rebuilding import finished_fit

_BARS = 60
_MOST_LABELS = 60


def abundance(idata: Any, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The posterior of N, with its median and interval, the number seen, and any bound M.

    A far tail is left off, and the label says how much of the posterior it holds.

    Parameters
    ----------
    idata : InferenceData or DataTree
    prob : float
        The probability in the equal-tailed interval.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> cr.plots.abundance(fit).get_xlabel()
    'Abundance N (animals)'
    """
    posterior = posterior_of(idata)
    draws = _variable(posterior, "N", "Finish stage one with crmodels.pprb.")
    N, (low, median, high) = draws.to_numpy().ravel(), quantiles(draws, prob)
    n, M = int(posterior.attrs["n"]), posterior.attrs.get("M", np.inf)
    top = min(N.max(), max(n + 1.5 * (np.quantile(N, 0.99) - n), high, n + 10))
    shows_M = M - n <= 2 * (top - n) + 5
    width = int(np.ceil((top - N.min() + 1) / _BARS))
    # Bars end at the bound, or a part-filled last one would hide a pile-up against it.
    last = M if shows_M else int(top)
    edges = np.arange(last + 0.5, N.min() - width, -width)[::-1].clip(min=n - 0.5)
    heights = np.histogram(N, edges)[0] / N.size / np.diff(edges)

    ax = axes(ax)
    ax.stairs(heights, edges, fill=True, color=SKY, alpha=0.45)
    inner = np.unique(edges.clip(low - 0.5, high + 0.5))
    label = f"{100 * prob:.6g}%: {low:,.0f} to {high:,.0f}"
    own = heights[np.searchsorted(edges, inner[:-1], side="right") - 1]
    ax.stairs(own, inner, fill=True, color=SKY, label=label)
    ax.axvline(median, color=BLUE, label=f"median {median:,.0f}")
    if n:
        ax.axvline(n, color="black", linestyle=":", label=f"n = {n:,} {_seen(posterior)}")
    if shows_M:
        ax.axvline(M, color=RED, linestyle="--", label=f"M = {M:,}")
    elif np.isfinite(M):
        ax.plot([], [], color=RED, linestyle="--", label=f"M = {M:,} (off scale)")
    what = "activity centres in the mask" if "distance_unit" in posterior.attrs else "animals"
    beyond = f"; {(last < N).mean():.2%} of draws lie further right" * bool(N.max() > last)
    ax.set(xlabel=f"Abundance N ({what}){beyond}", ylabel="Posterior probability")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    legend_above(ax)
    return ax


def strata(
    idata: Any,
    model: Any = None,
    *,
    density: bool = False,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Each stratum's or session's abundance: its median and interval.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The numbers seen in the strata are marked from its data, or else from the fit's.
    density : bool
        Show density in place of N.
    prob : float
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.stratified(cr.datasets.load("simulated_mice"), "~ thin")
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> len(cr.plots.strata(fit, model).get_yticks())
    48
    """
    name, needs = ("density_stratum", "strata with areas") if density else ("N_stratum", "strata")
    draws = _variable(posterior_of(idata), name, f"This plot is for {needs}.")
    (low, median, high), labels = quantiles(draws, prob), draws["stratum"].to_numpy()
    rows = np.arange(len(labels))
    ax = axes(ax, (6.4, strata_height(len(rows))))
    ax.hlines(rows, low, high, color=SKY, linewidth=2, label=f"{100 * prob:.6g}% interval")
    ax.plot(median, rows, "o", color=BLUE, markersize=4, label="median")
    study = StoredCall.of(idata) if model is None else finished_fit(idata, model)
    if study is not None and study.data.n and not density:
        label = _seen(posterior_of(idata))
        ax.plot(study.data.n_by_stratum, rows, "|", color="black", label=label)
    step = -(-len(rows) // _MOST_LABELS)
    size = "small" if len(rows) > 20 else "medium"
    ax.set_yticks(rows[::step], [plain(x) for x in labels[::step]], fontsize=size)
    xlabel = f"Density (animals {plain(draws.units)})" if density else "Abundance N (animals)"
    ax.set(xlabel=xlabel, ylabel="Stratum", ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    legend_above(ax)
    return ax


def strata_height(count: int) -> float:
    """Inches that leave room for each stratum's label."""
    return 2.0 + 0.14 * min(count, _MOST_LABELS)


def stages(idata: Any, var_name: str = "p_detect", *, ax: Axes | None = None) -> Axes:
    """One quantity before and after `pprb` assimilates n.

    Stage two can only reuse stage one's draws, so it should not lie in stage one's tail.

    Parameters
    ----------
    idata : InferenceData or DataTree
        From `pprb`.
    var_name : str
        A variable of stage one, or an element of one, such as "p_coef[b]".
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"), method="conditional")
    >>> stage_one = cr.sample(model, random_seed=1, progressbar=False)
    >>> fit = cr.pprb(stage_one, model, random_seed=1, progressbar=False)
    >>> cr.plots.stages(fit, "p").get_xlabel()
    'p'
    """
    posterior, groups = posterior_of(idata), compat.groups(idata)
    if "stage_one" not in groups:
        raise ModelError("This plot is for the result of crmodels.pprb, which has two stages.")
    first, second = (_element(group, var_name) for group in (groups["stage_one"], posterior))
    ends = np.array([np.quantile(x, [0.001, 0.999]) for x in (first, second)])
    edges = np.histogram_bin_edges(first, 40, (ends.min(), ends.max())).tolist()
    ax = axes(ax)
    ax.hist(second, edges, density=True, color=SKY, label="stage two")
    ax.hist(first, edges, density=True, histtype="step", color=GREY, lw=1.5, label="stage one")
    unit = posterior.attrs.get("distance_unit") if var_name == "sigma" else None
    ax.set(xlabel=plain(var_name) + f" ({unit})" * bool(unit), ylabel="Posterior density")
    legend_above(ax)
    return ax


def _seen(posterior: xr.Dataset) -> str:
    return "identified" if "data_records" in posterior.attrs else "seen"


def _variable(draws: xr.Dataset, name: str, remedy: str) -> xr.DataArray:
    if name not in draws.data_vars:
        raise ModelError(f"This fit has no {name}. {remedy}")
    return draws[name]


def _element(draws: xr.Dataset, var_name: str) -> np.ndarray:
    name, _, label = var_name.removesuffix("]").partition("[")
    variable = _variable(draws, name, f"Stage one has: {', '.join(map(str, draws))}.")
    variable = variable.transpose(..., "chain", "draw")
    if variable.ndim == 2 and not label:
        return variable.to_numpy().ravel()
    labels = [str(x) for x in variable[variable.dims[0]].values] if variable.ndim == 3 else []
    if label not in labels:
        choices = ", ".join(f"{name}[{x}]" for x in labels[:10]) or "a scalar"
        raise ModelError(f"var_name is {var_name!r}. Name one quantity: {choices}.")
    return variable[labels.index(label)].to_numpy().ravel()
