"""The test of closure, on simulated studies and on real ones."""

import itertools

import numpy as np
import pandas as pd
import pytest

import crmodels as cr
from crmodels.diagnosis import closure, turnover
from tests.checking.examples import as_fit
from tests.diagnosis.populations import cameras, trapping
from tests.shared import shared_path, study

NUISANCES = [
    {},
    {"h": 1.5},
    {"t": 1.0},
    {"b": 1.5},
    {"b": -1.5, "mu": 0.0},
    {"B": 2.0},
    {"B": -2.0, "mu": 0.0},
    {"h": 1.0, "t": 0.7, "b": 1.0, "B": 1.0},
    {"h": 1.0, "t": 0.7, "b": -1.0, "B": 1.5},
    {"h": 1.0, "t": 1.0, "strata": 10, "losses": 0.1, "skipped": 0.2},
]
USAGES = ["constant", "outages", "failures", "staggered", "moved", "rolling"]


def is_flagged(data, **options):
    return any(x.serious for x in closure.judge(data, **options))


def rate(simulate, runs, cases, **design):
    rng = np.random.default_rng(1)
    return np.mean([is_flagged(simulate(rng, **design | x)) for x in cases for _ in range(runs)])


def test_false_alarms_are_rare_in_small_studies():
    assert rate(trapping, 40, NUISANCES) <= 0.01


@pytest.mark.parametrize("nuisance", NUISANCES, ids=str)
def test_a_very_large_closed_study_passes(nuisance):
    assert rate(trapping, 1, [nuisance], N=50_000) == 0


@pytest.mark.parametrize("usage", USAGES)
def test_changes_in_effort_are_not_deaths(usage):
    assert rate(cameras, 1, [{"usage": usage}], N=4000, t=0.5) == 0


def test_a_moved_array_would_fail_if_its_usage_were_ignored():
    assert is_flagged(cameras(np.random.default_rng(1), 4000, usage="moved").nonspatial())


@pytest.mark.parametrize(
    ("simulate", "design"),
    [
        (trapping, {"mu": 1.0, "recruits": 0.2}),
        (trapping, {"mu": 0.5, "N": 400}),
        (trapping, {"T": 15, "recruits": 0.2, "h": 1.0}),
        (trapping, {"T": 100, "mu": -3.0, "survival": 0.97, "recruits": 0.03}),
        (trapping, {"N": 1000, "recruits": 0.2, "strata": 10, "t": 1.0, "losses": 0.05}),
        (trapping, {"N": 300, "mu": 3.0, "survival": 0.55, "recruits": 0.45}),
        (cameras, {"N": 500, "recruits": 0.2, "usage": "outages"}),
    ],
)
def test_open_populations_are_found(simulate, design):
    assert rate(simulate, 10, [design], survival=0.8) >= 0.8


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "runs"),
    [
        ({"N": 30, "T": 5}, 100),
        ({"N": 150, "T": 8}, 200),
        ({"N": 150, "T": 40, "mu": -3.0}, 40),
        ({"N": 2000, "T": 6}, 100),
        ({"N": 50_000, "T": 8}, 10),
    ],
    ids=str,
)
def test_the_false_alarm_rate(design, runs):
    print(found := rate(trapping, runs, NUISANCES, **design))
    assert found <= 0.01


@pytest.mark.slow
def test_the_false_alarm_rate_of_spatial_studies():
    cases = [{"usage": x} for x in USAGES] + [{"bk": 1.5}, {"bk": -1.5}]
    print(found := rate(cameras, 60, cases, t=0.5))
    assert found <= 0.01


def share_bunched(runs, cases, **design):
    rng = np.random.default_rng(1)
    studies = (trapping(rng, **design | x) for x in cases for _ in range(runs))
    return np.mean([bool(list(closure.judge_bunching(data))) for data in studies])


@pytest.mark.parametrize(("N", "T", "runs"), [(60, 5, 100), (300, 5, 100), (20_000, 8, 3)])
def test_captures_seldom_seem_bunched_without_a_passing_response(N, T, runs):
    print(found := share_bunched(runs, [x for x in NUISANCES if "B" not in x], N=N, T=T))
    assert found <= 0.015


def test_turnover_in_a_short_study_shows_as_bunched_captures():
    design = {"N": 300, "T": 5, "mu": -0.85, "survival": 0.75, "recruits": 0.25}
    print(found := share_bunched(200, [design]), blind := rate(trapping, 200, [design]))
    assert found > max(10 * blind, 1 / 3)


def test_a_score_and_its_variance_are_those_of_all_permutations():
    x, y, count = np.array([0, 1, 4, 2]), np.array([1, 0, 1, 0]), np.array([1, 2, 1, 2])
    terms, variances, _ = turnover._scores(np.zeros(4, dtype=int), x, y, count)
    xs, ys = np.repeat(x, count), np.repeat(y, count)
    totals = np.array(list(itertools.permutations(ys))) @ xs
    assert count @ terms == pytest.approx(xs @ ys - totals.mean())
    assert count @ variances == pytest.approx(totals.var())


def test_order_and_unsampled_occasions_change_nothing():
    rng = np.random.default_rng(1)
    y = trapping(rng, mu=1.0, survival=0.8, recruits=0.2).histories()
    gapped = cr.Captures.from_histories(
        np.insert(rng.permutation(y), 3, 0, axis=1), sampled=np.arange(9) != 3
    )
    (finding,) = closure.judge(cr.Captures.from_histories(y))
    assert list(closure.judge(gapped)) == [finding]


def test_a_factor_with_its_own_course_in_time_is_allowed_for():
    rng, trend = np.random.default_rng(1), np.linspace(0.7, 0.1, 8)
    male = rng.random(1000) < 0.5
    y = rng.random((1000, 8)) < np.where(male[:, None], trend, trend[::-1])
    seen = y.any(axis=1)
    data = cr.Captures.from_histories(y[seen], individuals={"male": male[seen]})
    assert is_flagged(data)
    assert not is_flagged(data, factors=["male"])


def test_a_huge_response_is_only_a_note_when_the_model_has_it():
    data = trapping(np.random.default_rng(1), N=2000, mu=-3.0, B=4.0)
    assert is_flagged(data)
    assert [x.serious for x in closure.judge(data, models_response=True)] == [False]


@pytest.mark.parametrize(
    "data",
    [
        cr.Captures.from_frequencies([30, 5], occasions=6),
        cr.Captures.from_histories(["11", "10", "01"]),
        cr.Captures.from_histories(["111"]),
        cr.Captures.from_histories(["110", "011"], lost=[True, True]),
        cr.Captures.from_histories(["1100", "0010"], lost=[True, False]),
    ],
)
def test_data_that_cannot_tell(data):
    assert list(closure.judge(data)) == []


def test_diagnose_runs_it_and_names_the_remedy():
    rng = np.random.default_rng(1)
    model = cr.m0(trapping(rng, mu=1.0, survival=0.8, recruits=0.2))
    draws = as_fit(model, p=rng.normal(0.3, 0.01, 500), N=rng.poisson(360, 500))
    (finding,) = (x for x in cr.diagnose(draws, model).serious if x.code == "not_closed")
    assert "short enough to be closed" in finding.remedy


@pytest.mark.parametrize(
    "name",
    [
        "capsids",
        "dipper",
        "geese",
        "mark_robust",
        "microtus",
        "microtus_robust",
        "possums",
        "sealions",
    ],
)
def test_real_open_populations(name):
    table = pd.read_csv(shared_path("open", name, "histories.csv"))
    table = table.loc[table.index.repeat(table["freq"])]
    y = table.filter(regex=r"^y\d").to_numpy() > 0
    assert is_flagged(cr.Captures.from_histories(y, lost=table["lost"].to_numpy() > 0))


@pytest.mark.parametrize(
    "name",
    [
        "bears_fortdrum",
        "cottontail",
        "deermice",
        "hare_otis",
        "microtus",
        "peromyscus_converse",
        "tigers",
    ],
)
def test_real_closed_populations(name):
    assert list(closure.judge(study(name))) == []
