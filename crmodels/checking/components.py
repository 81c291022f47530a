"""`crmodels.checking.component_tests`: the classical tests of an open population's histories."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2, fisher_exact, norm

from crmodels.captures import Captures
from crmodels.captures.cohorts import cohorts, sampled_periods
from crmodels.errors import ModelError

MEANINGS = {
    "3.SR": "transience",
    "3.SM": "when new and old animals return",
    "2.CT": "trap dependence",
    "2.CL": "lasting trap dependence",
}
_SIGNED = ("3.SR", "2.CT")
_LEAST_EXPECTED = 2


class _Result(NamedTuple):
    statistic: float
    df: int
    z: float
    method: str


def component_tests(data: Captures, *, by_period: bool = False) -> pd.DataFrame:
    """Test the histories against the model in which survival and capture vary only with time.

    These are the four components that U-CARE and R2ucare report for data without states.
    They need no fit. Each stratum has its own tables; states are pooled, and so are the occasions
    of a period. The longest waits are pooled until every expected count is 2, and a table that
    stays sparse gets Fisher's exact test.

    Parameters
    ----------
    data : Captures
    by_period : bool
        Give a row for each stratum and period in place of the totals.

    Returns
    -------
    DataFrame
        `statistic` (chi-squared), `df`, `p_value` and `z`, for "3.SR", "3.SM", "2.CT", "2.CL" and
        their "total". A positive z of 3.SR means transients. A negative z of 2.CT means that
        animals just caught are caught again sooner, and a positive one that they are shy.

    Examples
    --------
    >>> import crmodels as cr
    >>> data = cr.Captures.from_histories(["111"] * 9 + ["110", "011"] + ["010"] * 9)
    >>> cr.checking.component_tests(data).loc["3.SR", ["statistic", "df"]].round(1).tolist()
    [12.8, 1.0]
    """
    if not isinstance(data, Captures) or not data.has_occasions:
        raise ModelError("data must be Captures with the occasion of each capture.")
    keys = ["test", "stratum", "period"]
    rows = [(*key, *_test(table)) for key, table in _tables(data)]
    found = pd.DataFrame(rows, columns=[*keys, *_Result._fields])
    found = found.astype({"statistic": float, "df": int, "z": float})
    if by_period:
        found = found.set_index(keys)
    else:
        found = found.groupby("test")[["statistic", "df", "z"]].sum()
        found = found.reindex(list(MEANINGS), fill_value=0)
        found["z"] /= np.sqrt(found["df"].clip(lower=1))
        found = pd.concat([found, found.agg(["sum"]).set_axis(["total"])]).rename_axis("test")
    found["z"] = found["z"].where(found.index.get_level_values(0).isin(_SIGNED) & (found["df"] > 0))
    found.insert(2, "p_value", chi2.sf(found["statistic"], found["df"]))
    return found


def cells(totals: pd.DataFrame) -> list[list[str]]:
    """The result of `component_tests` as text, its header first."""
    rows = [["", "chi-squared", "df", "p", "z"]]
    for name, statistic, df, p, z in totals.itertuples():
        label = f"{name}, {MEANINGS[name]}" if name in MEANINGS else name
        numbers = ("-" if np.isnan(x) else format(x, form) for x, form in ((p, ".3f"), (z, ".2f")))
        rows.append([label, f"{statistic:.2f}", str(df), *numbers])
    return rows


def _tables(data: Captures) -> Iterator[tuple[tuple[str, Any, int], np.ndarray]]:
    counts, sampled = cohorts(data), sampled_periods(data)
    # Each with the number of periods that must follow.
    tests = {
        "3.SR": (counts.transience, 1),
        "3.SM": (counts.by_marking[..., 1:], 1),
        "2.CT": (counts.trap_dependence, 2),
        "2.CL": (counts.by_capture[..., 2:], 3),
    }
    for name, (tables, later) in tests.items():
        for s, label in enumerate(data.strata.index):
            numbers = np.flatnonzero(sampled[s]) + 1
            for j in range(1, len(numbers) - later):
                yield (name, label, int(numbers[j])), tables[s, j]


def _expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def _test(table: np.ndarray) -> _Result:
    """The test of homogeneity of a table's two rows."""
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return _Result(0.0, 0, 0.0, "none")
    while table.shape[1] > 2 and _expected(table).min() < _LEAST_EXPECTED:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
    expected = _expected(table)
    if expected.min() < _LEAST_EXPECTED:
        statistic, method = norm.isf(fisher_exact(table).pvalue / 2) ** 2, "Fisher"
    else:
        statistic, method = ((table - expected) ** 2 / expected).sum(), "chi-squared"
    z = np.sign(table[0, 0] - expected[0, 0]) * np.sqrt(statistic)
    return _Result(float(statistic), table.shape[1] - 1, float(z), method)
