"""Whether N would be much the same under the other models that a table of lists supports."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from crmodels.contingency.rivals import rivals
from crmodels.findings import Finding
from crmodels.specification import Fit

SERIOUS, NOTABLE = 0.25, 0.1
"""Shares of a family's probability."""
_TRIFLE = 0.05  # of N
_LOOK = "See crmodels.results.leading_models(fit), and report their range beside this N."


def rival_models(fit: Fit) -> Iterator[Finding]:
    if fit.data.lists is None or fit.N is None:
        return
    if fit.data.occasions == 2:
        yield Finding(
            "two_lists",
            False,
            "Two lists cannot show how they depend on each other, so N rests on what the model "
            "assumes. If being on one makes the other likelier than it allows, N is too low.",
            "See crmodels.results.unseen_interaction(fit) for how much.",
        )
        return
    if (table := rivals(fit.data)).empty:
        message = "With so many lists, other models were not searched, and N may change with them."
        yield Finding("not_compared", False, message, "Fit several, and report their range.")
        return
    table = table[~table["is_rejected"]]
    low, median, high = np.quantile(fit.N, [0.025, 0.5, 0.975], method="inverted_cdf")
    is_far = (table["median"] - median).abs() > _TRIFLE * median
    outside = table[is_far & ~table["median"].between(low, high)]
    shares = outside.groupby("family")["probability"].sum()
    if len(shares) and shares.max() >= NOTABLE:
        rival = outside[outside["family"] == shares.idxmax()].iloc[0]
        yield Finding(
            "models_disagree",
            bool(shares.max() >= SERIOUS),
            f"N depends on the model. It is {low:,.0f} to {high:,.0f} here, but {shares.max():.0%} "
            f"of the probability among {rival['family']} models is on those that put it outside "
            f"that, such as {_described(rival)}.",
            _LOOK,
        )
        return
    leading = table[table["probability"] >= NOTABLE].sort_values("median")
    if len(leading) > 1:
        least, most = leading.iloc[0], leading.iloc[-1]
        is_apart = most["median"] > least["upper"] and least["median"] < most["lower"]
        if is_apart and most["median"] - least["median"] > _TRIFLE * median:
            yield Finding(
                "models_disagree",
                False,
                f"The leading models disagree, though this fit's interval covers them: "
                f"{_described(least)}, and {_described(most)}.",
                _LOOK,
            )


def _described(row: pd.Series) -> str:
    name = "independent lists" if row["model"] == "1" else repr(row["model"])
    return f"{name} with {row['median']:,.0f} ({row['lower']:,.0f} to {row['upper']:,.0f})"
