"""The default prior on a linear predictor: its stated form, and what cannot change it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from crmodels.formulas import Coefficients, Formula, as_columns

LEVEL_SD = 2.0


def covariance(text, table):
    """Of the linear predictor at the table's rows."""
    formula, frame = Formula(text, "p"), as_columns(table)
    formula.learn(frame)
    linear = Coefficients(formula, frame)
    sds = np.where(np.arange(len(linear.terms)) == linear.level, LEVEL_SD, 1.5)
    root = linear.design @ linear.to_natural * sds
    return root @ root.T


def simulated_table(seed, rows=60):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "x": rng.normal(0, 300, rows).round(),
            "y": rng.uniform(-400, 400, rows),
            "mass": rng.lognormal(3, 0.3, rows),
            "year": rng.permutation(np.arange(rows) % 8),
            "two": rng.permutation(np.arange(rows) % 4 == 0).astype(int),
            "f": rng.permutation(np.resize(list("aaabbc"), rows)),
            "g": rng.permutation(np.resize(list("uuv"), rows)),
        }
    )


def as_documented(table, effects, factors):
    """docs/priors.md, given columns that span each set's functions, smaller sets first."""
    total, ones = np.full((len(table),) * 2, LEVEL_SD**2), np.ones((len(table), 1))
    for names, columns in effects.items():
        weight = 1 / table.groupby(list(names))[names[0]].transform("size")
        if own := [table[name] for name in names if name in factors]:
            weight = weight / weight.groupby(own).transform("sum")
        W = np.diag(weight / weight.sum())
        lower = np.hstack([ones, *(x for key, x in effects.items() if set(key) < set(names))])
        Z = columns - lower @ np.linalg.solve(lower.T @ W @ lower, lower.T @ W @ columns)
        variance = 2 * (0.75 if own else 1.5) ** 2 / (Z.shape[1] + 1)
        total += variance * Z @ np.linalg.solve(Z.T @ W @ Z, Z.T)
    return total


def test_it_is_the_prior_that_the_manual_states():
    table = simulated_table(0)
    x, y, two = (table[[name]].to_numpy() / 1.0 for name in ("x", "y", "two"))
    f = pd.get_dummies(table["f"], drop_first=True).to_numpy(float)
    effects = {
        ("x",): np.hstack([x, x**2]),
        ("y",): y,
        ("f",): f,
        ("two",): two,
        ("x", "y"): x * y,
        ("f", "y"): f * y,
        ("f", "two"): f * two,
    }
    found = covariance("~ x*y + I(x**2) + f*y + f*two", table)
    np.testing.assert_allclose(found, as_documented(table, effects, {"f", "two"}), atol=1e-8)


@pytest.mark.parametrize("levels", [2, 3, 18])
def test_any_two_levels_differ_by_the_same_however_many_or_rare(levels):
    table = pd.DataFrame({"f": np.r_[np.arange(levels), np.zeros(200, int)]})
    found = covariance("~ C(f)", table)[:levels, :levels]
    differences = np.diag(found)[:, None] + np.diag(found) - 2 * found
    np.testing.assert_allclose(differences, 1.5**2 * (1 - np.eye(levels)), atol=1e-9)
    assert np.diag(found).max() < LEVEL_SD**2 + 1.5**2 / 2


def test_a_rare_level_has_an_ordinary_prior_in_an_interaction():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"f": ["rare"] * 3 + ["common"] * 500, "x": rng.uniform(size=503)})
    assert np.sqrt(np.diag(covariance("~ f*x", table)))[:3].max() < 4


# Each is a sum of terms whose span no shift or rescaling of the numbers changes.
MODELS = [
    ["x", "I(x**2)"],
    ["x", "y", "x:y", "I(x**2)", "I(y**2)"],
    ["f", "year", "f:year"],
    ["two", "year", "two:year"],
    ["C(year)", "two", "f"],
    ["f", "g", "f:g", "log(mass)"],
    ["f", "g", "f:x", "g:x"],
    ["f", "f:x", "y", "x:y"],
    ["bs(x, df=5)", "two"],
    ["cr(y, df=4)", "g"],
    ["poly(y, 3)", "scale(x)"],
]


@pytest.mark.parametrize("terms", MODELS, ids=" + ".join)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    origins=st.sampled_from([(450_000, 4_885_000), (-3e5, 9e6), (17.3, -0.1)]),
    unit=st.sampled_from([1e-3, 3.281, 1e3]),
    first=st.sampled_from([1, 2011]),
    labels=st.permutations("abc"),
    data=st.data(),
)
def test_origin_unit_order_and_labels_change_nothing(
    terms, seed, origins, unit, first, labels, data
):
    table = simulated_table(seed)
    recoded = table.assign(
        x=(table["x"] + origins[0]) * unit,
        y=(table["y"] + origins[1]) * -unit,
        mass=table["mass"] * unit,
        year=table["year"] + first,
        two=first + 1 - table["two"],
        f=table["f"].map(dict(zip("abc", labels, strict=True))),
        g=table["g"].map({"u": "z", "v": "v"}),
    )
    order = np.random.default_rng(seed).permutation(len(table))
    found = covariance("~ " + " + ".join(data.draw(st.permutations(terms))), recoded.iloc[order])
    expected = covariance("~ " + " + ".join(terms), table)[np.ix_(order, order)]
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    "texts",
    [
        ("~ f + x", "~ 0 + f + x", "~ 0 + x + f", "~ x + C(f, contr.sum)"),
        ("~ f*g", "~ 0 + f:g", "~ g + g:f"),
        ("~ f*x", "~ 0 + f + f:x"),
        ("~ two", "~ C(two)", "~ I(two > 0.5)"),
        ("~ x + I(x**2)", "~ poly(x, 2)", "~ center(x) + I((x - x.mean())**2)"),
    ],
)
def test_ways_to_write_one_model_have_one_prior(texts):
    table = simulated_table(2)
    for text in texts[1:]:
        np.testing.assert_allclose(covariance(text, table), covariance(texts[0], table), atol=1e-8)


@pytest.mark.parametrize("text", ["~ f*C(t)", "~ f:C(t)", "~ 0 + f:C(t)"])
def test_missing_combinations_do_not_bring_in_the_labels(text):
    cells = [x for x in itertools.product("abc", range(4)) if x not in {("a", 3), ("b", 0)}]
    table = pd.DataFrame(cells, columns=["f", "t"])
    expected = covariance("~ f*C(t)", table)
    assert np.linalg.matrix_rank(expected) == len(cells)
    for labels in itertools.permutations("abc"):
        recoded = table.assign(
            f=table["f"].map(dict(zip("abc", labels, strict=True))), t=-table["t"]
        )
        np.testing.assert_allclose(covariance(text, recoded), expected, atol=1e-8)


@pytest.mark.parametrize("dtype", [int, float])
def test_a_cube_at_an_easting_is_right_and_at_a_northing_is_refused(dtype):
    text, table = "~ x + I(x**2) + I(x**3)", pd.DataFrame({"x": np.arange(-900, 901, 60)})
    found = covariance(text, (table + 450_000).astype(dtype))
    np.testing.assert_allclose(found, covariance(text, table), atol=1e-4)
    wide = covariance(text, (table * 20 + 4_885_000).astype(dtype))
    np.testing.assert_allclose(wide, covariance(text, table), atol=1e-4)
    with pytest.raises(cr.ModelError, match=r"so far from zero.*poly\(x, degree\)"):
        covariance(text, (table + 4_885_000).astype(dtype))
