"""What the values of `covariates=` say, such as ``"normal ~ stratum + length; sd ~ stratum"``.

They hold names and plus signs alone, and are never evaluated, so stored ones cannot run code.
"""

import re
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import pandas as pd

from crmodels.errors import ModelError, warn

FAMILIES = ("normal", "lognormal", "categorical")
CHANGES = ("fluctuating", "drifting")
_NAME = r"`[^`]+`|[\w.]+"
_SUM = rf"\s*(?:{_NAME})\s*(?:\+\s*(?:{_NAME})\s*)*"
_STATEMENT = re.compile(
    rf"\s*(?:(?P<change>{'|'.join(CHANGES)})\s+)?(?P<family>{'|'.join(FAMILIES)})\s*"
    rf"(?:~(?P<mean>{_SUM}))?(?:;\s*sd\s*~(?P<sd>{_SUM}))?"
)


class Statement(NamedTuple):
    """One covariate's model. `mean` and `sd` name what those depend on."""

    family: str
    mean: tuple[str, ...] = ()
    sd: tuple[str, ...] = ()
    change: str | None = None

    def __str__(self) -> str:
        text = f"{self.change} {self.family}" if self.change else self.family
        for sign, names in (" ~ ", self.mean), ("; sd ~ ", self.sd):
            quoted = [x if re.fullmatch(r"[\w.]+", x) else f"`{x}`" for x in names]
            text += sign + " + ".join(quoted) if names else ""
        return text

    @property
    def predictors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.mean + self.sd))


def parse(name: str, text: Any) -> Statement:
    if not isinstance(text, str) or (found := _STATEMENT.fullmatch(text)) is None:
        raise ModelError(
            f"covariates[{name!r}] is {text!r}. Use one of {FAMILIES}. A sum of plain names may "
            "follow, as in 'normal ~ stratum + length' or 'normal ~ sex; sd ~ sex', and for a "
            "covariate that changes between occasions 'fluctuating' or 'drifting' comes first."
        )
    mean, sd = (
        tuple(dict.fromkeys(x.strip("`") for x in re.findall(_NAME, found[k] or "") if x != "1"))
        for k in ("mean", "sd")
    )
    if found["family"] == "categorical" and sd:
        raise ModelError(f"covariates[{name!r}] is categorical, so it has no sd. Leave that out.")
    if found["family"] == "categorical" and found["change"] == "fluctuating":
        raise ModelError(
            f"covariates[{name!r}] is categorical, so it has no level to fluctuate about. Use "
            "'drifting categorical'."
        )
    return Statement(found["family"], mean, sd, found["change"])


def parse_all(given: Mapping[str, str] | None) -> dict[str, Statement]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError("covariates must be a dict such as {'mass': 'normal'}.")
    return {name: parse(name, text) for name, text in (given or {}).items()}


def complete(
    columns: Mapping[str, pd.Series], given: Mapping[str, Statement], factors: Collection[str]
) -> dict[str, Statement]:
    """A model for each of `columns`. A guess for a measurement is warned.

    `factors` are those that a formula wraps in ``C()``.
    """
    for name, statement in given.items():
        if name not in columns:
            raise ModelError(
                f"covariates names {name!r}, which is not an individual covariate in a detection "
                f"formula. The formulas use: {', '.join(columns) or 'none'}. To have it help with "
                f"missing values of one of those, let that one follow it: 'normal ~ {name}'."
            )
        if name in factors and statement.family != "categorical":
            raise ModelError(
                f"covariates[{name!r}] is {statement.family!r}, but C({name}) has an effect only "
                "for the values that were recorded, and the unseen would have others. Make it "
                "'categorical', or leave out C()."
            )
    statements = dict(given)
    for name, column in columns.items():
        known = column.dropna()
        if known.nunique() < 2:
            raise ModelError(
                f"The covariate {name!r} has fewer than two distinct values among the animals "
                "seen, so its effect cannot be estimated. Remove it from the formula."
            )
        if name in statements:
            continue
        measured = pd.api.types.is_numeric_dtype(known) and known.nunique() > 2
        measured = measured and name not in factors
        statements[name] = Statement("normal" if measured else "categorical")
        if measured:
            warn(
                f"N depends on how {name!r} is distributed among the animals never seen, and no "
                f"model for it was given: it is taken to be normal. Choose with covariates="
                f"{{{name!r}: 'normal'}}, 'lognormal' or 'categorical'."
            )
    return {name: statements[name] for name in columns}


def in_order(statements: Mapping[str, Statement]) -> list[str]:
    """The covariates, each after those that it depends on."""
    waiting = {k: [x for x in own.predictors if x in statements] for k, own in statements.items()}
    try:
        return list(TopologicalSorter(waiting).static_order())
    except CycleError as error:
        raise ModelError(
            f"In covariates, the models go round in a circle: {' ~ '.join(error.args[1][::-1])}. "
            "State each relation once: 'normal' for one covariate and 'normal ~ that' for another "
            "already make the two correlated."
        ) from None
