"""The detection function of a spatial model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from crmodels.errors import ModelError
from crmodels.reporting.estimates import tails
from crmodels.reporting.plots.style import COLOURS, axes, legend_above, plain
from crmodels.results.new_rows import positions
from crmodels.results.space import geography_of
from crmodels.storage.rebuilding import finished_fit, thin_to

_STYLES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))


def detection(
    idata: Any,
    model: Any = None,
    *,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The chance of detection against distance from the activity centre, with its band.

    It is for one detector, alone, with unit effort on one occasion.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The spatial model that was sampled. By default it is built again from the fit.
    by : str, optional
        A variable of the detection formulas: a curve for each of its values (the first six), or for
        its quartiles. By default, the first variable that `at` does not set.
    at : dict, optional
        Values for the other variables. By default each has its first level, or its median.
    prob : float
        The probability in the band, at each distance.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.scr(cr.datasets.load("gibbons"), cr.datasets.mask("gibbons"), priors={"g0": 1})
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> cr.plots.detection(fit, model).get_xlabel()
    'Distance from the activity centre (m)'
    """
    fit, (low, high) = finished_fit(idata, model, thin_to(idata, 400)), tails(prob)
    geography = geography_of(fit.specification)
    by, settings = _settings(geography.detection_variables(), by, dict(at or {}))
    curves = partial(geography.detection, fit.values, fit.size, settings)
    furthest = max(
        np.hypot(*np.ptp(mask.points, axis=0)) + mask.spacing for mask in geography.masks
    )
    scan = np.geomspace(1e-3, 1, 80) * furthest
    typical = np.median(curves(scan), axis=0)
    reach = scan[(typical >= 0.005 * typical.max(axis=1, keepdims=True)).any(axis=0)].max()
    distance = np.linspace(0, 1.1 * reach, 100)
    bands = np.quantile(curves(distance), [low, 0.5, high], axis=0)

    ax = axes(ax)
    for i, (lower, median, upper) in enumerate(bands.transpose(1, 0, 2)):
        label = "median" if by is None else _named(by, settings[by].iloc[i])
        ax.fill_between(distance, lower, upper, color=COLOURS[i], alpha=0.2, linewidth=0)
        ax.plot(distance, median, color=COLOURS[i], linestyle=_STYLES[i], label=f" {label}")
    ax.fill_between([], [], color="grey", alpha=0.3, linewidth=0, label=f"{100 * prob:.6g}% band")
    fixed = ", ".join(_named(name, settings[name].iloc[0]) for name in settings if name != by)
    xlabel = f"Distance from the activity centre ({fit.data.units})" + f"\nat {fixed}" * bool(fixed)
    ax.set(xlabel=xlabel, ylabel="Chance of detection per occasion")
    ax.set(xlim=(0, distance[-1]), ylim=(0, None))
    legend_above(ax, 3)
    return ax


def _named(name: str, value: Any) -> str:
    return f"{plain(name)} = {plain(f'{value:.4g}' if isinstance(value, float) else value)}"


def _settings(
    columns: dict[str, pd.Series], by: str | None, at: dict
) -> tuple[str | None, pd.DataFrame]:
    """The variable that differs among curves, and a row of all the variables for each curve."""
    for name in ({by} | set(at)) - {None} - set(columns):
        raise ModelError(
            f"The detection formulas have no {name!r}. They have: {', '.join(columns) or 'none'}."
        )
    by = by or next((name for name in columns if name not in at), None)
    values = {name: _values(x, name == by, at.get(name), name) for name, x in columns.items()}
    size = len(values[by]) if by else 1
    repeated = {name: x.take(np.arange(size) % len(x)) for name, x in values.items()}
    return by, pd.DataFrame(repeated, index=pd.RangeIndex(size))


def _values(column: pd.Series, varies: bool, given: Any, name: str) -> Any:
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    levels = column.drop_duplicates().sort_values().array if is_factor else np.unique(column)
    if given is not None:
        code = positions(pd.Series([given]), pd.Index(list(levels)))
        if code[0] >= 0:
            return levels.take(code)
        if is_factor or not isinstance(given, int | float | np.number):
            wanted = f"one of {', '.join(map(str, levels))}" if is_factor else "a number"
            raise ModelError(f"at[{name!r}] is {given!r}. Give {wanted}.")
        return np.array([given])
    if is_factor or (varies and len(levels) <= len(COLOURS)):
        return levels[: len(COLOURS) if varies else 1]
    if len(levels) == 2:
        return levels[:1]
    return np.unique(np.quantile(column, [0.25, 0.5, 0.75] if varies else [0.5], method="lower"))
