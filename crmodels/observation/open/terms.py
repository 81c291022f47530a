"""The variables that the formulas of an open population may name.

A *unit* is a kind of animal: a row of a frame of all that stays the same throughout its life. The
other variables come from small tables, one for each *axis* along which a parameter can vary.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.captures.periods import period_table
from crmodels.errors import ModelError
from crmodels.formulas import Formula, as_columns, stratum_columns
from crmodels.formulas.grouped import LogLinear

CLASS = "class"
BEHAVIOURS = ("b", "B", "b_period")
Axes = dict[str, pd.DataFrame]


def axes_of(data: Captures, parameter: str, is_marked: bool) -> Axes:
    """The tables of a parameter's variables. `is_marked`: whether every animal has been caught.

    "when" has a row an occasion for p, and otherwise a row an interval. "age" has a row for each
    pair of the period of marking and a period, and "move" for each pair of states.
    """
    J, elapsed = len(data.times), _rounded(data.times - data.times[0])
    period = data.periods if parameter == "p" else np.arange(J - 1)
    built_in = {"time": pd.Categorical(period + 1), "Time": elapsed[period]}
    if parameter == "p":
        built_in["occasion"] = pd.Categorical(np.arange(data.occasions) + 1)
    own = as_columns(data.occasion_table if parameter == "p" else period_table(data).iloc[:-1])
    axes = {"when": pd.concat([pd.DataFrame(built_in), own], axis=1)}
    if is_marked:
        marked, now = np.divmod(np.arange(J * J), J)
        axes["age"] = pd.DataFrame({"age": _rounded(elapsed[now] - elapsed[marked])})
        if parameter != "p":
            axes["age"]["transient"] = (now == marked).astype(np.int64)
    if parameter == "p":
        axes |= {name: pd.DataFrame({name: [0, 1]}) for name in BEHAVIOURS}
    if data.states is not None:
        states = pd.Categorical(data.states, categories=data.states)
        axes["state"] = pd.DataFrame({"state": states})
        if parameter == "transition":
            source, target = np.divmod(np.arange(len(states) ** 2), len(states))
            pairs = [f"{a}>{b}" for a, b in zip(states[source], states[target], strict=True)]
            moves = pd.Categorical(pairs, categories=list(dict.fromkeys(pairs)))
            axes["move"] = pd.DataFrame({"to": states[target], "move": moves})
    return axes


def _rounded(times: np.ndarray) -> np.ndarray:
    """Differences of times, without the rounding by which 2.3 - 1.3 is below 1."""
    times = np.round(times, 9 - int(np.floor(np.log10(np.abs(times).max()))))
    return times.astype(np.int64) if (times == np.round(times)).all() else times


def check_terms(data: Captures, formula: LogLinear, axes: Axes) -> None:
    """Refuse a name that is unknown, or has two meanings."""
    parameter, used = formula.fixed.parameter, formula.variables
    shown = f"{parameter}={formula.text!r}"
    varying = [name for table in axes.values() for name in table]
    constant = [*stratum_columns(data.strata), *map(str, data.individuals.columns)]
    for name in sorted(used):
        if varying.count(name) + (name in constant) > 1:
            raise ModelError(
                f"{name!r} is ambiguous in {shown}: more than one of the built-in terms and the "
                "tables of strata, occasions and individuals have it. Rename the column."
            )
        if name in varying or name in constant:
            continue
        if name in data.occasion_table:
            raise ModelError(
                f"In {shown}, {name!r} differs among the occasions of a period, and an interval "
                "needs one value. Give it in interval_table."
            )
        if name in ("age", "transient") and "age" not in axes:
            raise ModelError(
                f"In {shown}, {name!r} counts from an animal's first capture, which the unseen "
                "never had, so it cannot give abundance. Use crmodels.cjs for it."
            )
    formula.check_names([*dict.fromkeys([*varying, *constant, *data.measurements])])


def lifelong(data: Captures, formulas: Sequence[LogLinear]) -> list[str]:
    """The formulas' variables that belong to animals or to strata."""
    used = set().union(*(formula.variables for formula in formulas))
    known = [*stratum_columns(data.strata), *map(str, data.individuals.columns), *data.measurements]
    return [name for name in dict.fromkeys(known) if name in used]


def factors_of(formulas: Mapping[str, LogLinear]) -> set[str]:
    return set().union(*(x.fixed.factors | set(x.groups) for x in formulas.values()))


def listing(names: Sequence[str], factors: set[str]) -> Formula:
    """A formula that only names these variables, by which `Variables` finds and models them."""
    terms = [f"C(`{name}`)" if name in factors else f"`{name}`" for name in names]
    return Formula("~ " + " + ".join(["1", *terms]), "covariates")


def recorded_covariates(data: Captures, names: Sequence[str]) -> pd.DataFrame:
    """Each seen animal's value of some lifelong variables, none of which may be missing."""
    strata = stratum_columns(data.strata).iloc[data.stratum_index].reset_index(drop=True)
    own, columns = as_columns(data.individuals), {}
    for name in names:
        if (
            name in own
            and name in strata
            and (own[name].astype(str) != strata[name].astype(str)).any()
        ):
            raise ModelError(
                f"{name!r} is ambiguous in a formula: both the strata and the individuals have it. "
                "Rename one."
            )
        column = columns[name] = (strata if name in strata else own)[name]
        if (missing := column.isna().to_numpy()).any():
            raise ModelError(
                f"The covariate {name!r} is missing for {missing.sum()} of the animals, such as "
                f"{data.ids[missing][0]!r}, and cjs takes covariates as given. Fill it in, make "
                "'unknown' one of its levels, or leave them out with data.select(animals=...)."
            )
    return pd.DataFrame(columns, index=pd.RangeIndex(data.n))
