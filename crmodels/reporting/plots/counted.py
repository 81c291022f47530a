"""Plots of lists, removals and batch marks."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from crmodels import results
from crmodels.captures import Captures
from crmodels.captures.catches import counts_of
from crmodels.reporting.plots.style import BLUE, GREEN, RED, axes, legend_above, plain

_FAMILIES = {"this fit": RED, "log-linear": BLUE, "graph": GREEN}
_MOST_PATTERNS = 30


def leading_models(
    idata: Any,
    model: pm.Model | None = None,
    *,
    count: int = 5,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """N's median and interval under each of `results.leading_models`, whose arguments it takes.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.plots.leading_models(cr.datasets.load("hepatitis")).get_xlabel()
    'N'
    """
    table = results.leading_models(idata, model, count=count, prob=prob)
    labels = list(map(_label, table["family"], table["model"], table["probability"]))
    ax = axes(ax, (8.0, leading_height(len(table))))
    for family, colour in _FAMILIES.items():
        if len(own := table[table["family"] == family]):
            ax.hlines(own.index, own["lower"], own["upper"], color=colour)
            ax.plot(own["median"], own.index, "o", color=colour, label=family)
    ax.set_yticks(table.index, labels, fontsize="small")
    ax.set(xlabel="N", ylim=(len(table) - 0.5, -0.5))
    if table["upper"].max() > 4 * table["lower"].min():
        ax.set_xscale("log")
        is_vast = table["upper"].max() > 100 * table["lower"].min()
        ax.xaxis.set_major_locator(LogLocator(subs=(1,) if is_vast else (1, 2, 5)))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    legend_above(ax)
    return ax


def leading_height(rows: int) -> float:
    return 1.2 + 0.36 * rows


def _label(family: str, model: str, probability: float) -> str:
    if family == "this fit":
        return family
    terms = " + ".join(map(plain, model.split(" + "))) if model != "1" else "independent"
    lines = textwrap.wrap(terms, 50, max_lines=2, placeholder=" ...", break_long_words=False)
    return "\n".join(lines) + f" ({probability:.0%})"


def unseen_interaction(
    idata: Any,
    model: pm.Model | None = None,
    *,
    odds_ratios: Sequence[float] = results.lists.ODDS_RATIOS,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """N against the assumed odds ratio of `results.unseen_interaction`, whose arguments it takes.

    Examples
    --------
    >>> import crmodels as cr
    >>> data = cr.Captures.from_lists({"A": [1, 0, 1], "B": [0, 1, 1], "count": [300, 200, 100]})
    >>> fit = cr.sample(cr.lists(data), random_seed=1, progressbar=False)
    >>> cr.plots.unseen_interaction(fit).get_ylabel()
    'N'
    """
    table = results.unseen_interaction(idata, model, odds_ratios=odds_ratios, prob=prob)
    table, ax = table.sort_index(), axes(ax)
    band = f"{100 * prob:.6g}% interval"
    ax.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.2, label=band)
    ax.plot(table.index, table["median"], "o-", color=BLUE, label="median")
    ax.set(xscale="log", xlabel="Assumed odds ratio of all the lists, against the model's")
    ax.set(ylabel="N", ylim=(0, None))
    ax.set_xticks(table.index, [f"{x:.3g}" for x in table.index])
    ax.set_xticks([], minor=True)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    legend_above(ax)
    return ax


def patterns(data: Captures, *, ax: Axes | None = None) -> Axes:
    """The people on each of the commonest sets of lists."""
    names = np.asarray(data.lists)
    on, counts = np.unique(data.histories(), axis=0, return_counts=True)
    shown, ax = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS], axes(ax)
    labels = [plain(", ".join(names[row > 0])) for row in on[shown]]
    bars = ax.barh(np.arange(len(shown)), counts[shown], color=BLUE, tick_label=labels)
    ax.bar_label(bars, padding=2, fontsize="small")
    ax.tick_params(axis="y", labelsize="small")
    ax.set(xlabel="People", ylabel="On these lists alone", ylim=(len(shown) - 0.5, -0.5))
    return ax


def catches(data: Captures, *, ax: Axes | None = None) -> Axes:
    """The catch of each pass or sample, over all sites."""
    counts, ax = {name: x.sum(axis=0) for name, x in counts_of(data).items()}, axes(ax)
    occasions, again = np.arange(data.occasions) + 1, counts["recaptured"]
    ax.bar(occasions, counts["caught"] - again, bottom=again, color=BLUE, label="unmarked")
    ax.set(xlabel="Pass" if data.kind == "removals" else "Sample", ylabel="Animals caught")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if data.kind == "batches":
        ax.bar(occasions, again, color=RED, label="marked")
        legend_above(ax)
    return ax
