"""Simulated studies with unmarked animals and unidentified records."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from crmodels.errors import ModelError
from crmodels.simulation.replicates import share_out_above
from crmodels.simulation.simulator import draw_study, truth_of
from tests.sightings import CAMERAS, MASK, SCHEMES, TRAPS, built, planned, study, truth

slow = pytest.mark.slow


def studies(plan, values, size, from_prior=False):
    source, rng = truth_of(plan, values, from_prior), np.random.default_rng(0)
    return [draw_study(source, rng) for _ in range(size)]


def shape(animals, places, sigma=35.0):
    centres = animals[["s_x", "s_y"]].to_numpy()
    return np.exp(-((centres[:, None] - places) ** 2).sum(axis=2) / (2 * sigma**2))


def cells(occasion, detector, count):
    table = np.zeros((len(CAMERAS), 4))
    np.add.at(table, (detector, occasion), count)
    return table


def assert_poisson(counts, means):
    assert not counts[means == 0].any()
    counts, means = counts[means > 0], means[means > 0]
    assert abs(counts.sum() - means.sum()) <= 4 * np.sqrt(means.sum())
    if means.size:
        assert stats.chi2.sf(((counts - means) ** 2 / means).sum(), means.size) > 1e-4


@slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_kind_of_record_has_the_models_mean(scheme):
    usage = np.random.default_rng(0).choice([0, 0.5, 1, 2], (len(CAMERAS), 4))
    forms = {"unmarked": True} if scheme != "thinning" else {}
    forms |= {"unidentified": True} if "p_identify" in truth(scheme) else {}
    counts, means = np.zeros((2, 3, *usage.shape))
    for x in studies(planned(scheme, usage=usage, **forms), truth(scheme), 150):
        marked = np.array(x.animals.get("marked", np.full(60, scheme == "thinning")))
        rates, named = 0.4 * shape(x.animals, CAMERAS), x.truth.get("p_identify", 1)
        weights = np.array([named * marked, (1 - named) * marked, ~marked])
        means += (weights @ rates)[..., None] * usage
        counts[0] += cells(*x.data.records[1:])
        for total, table in zip(counts[1:], (x.data.unidentified, x.data.unmarked), strict=True):
            total += 0 if table is None else cells(*table.to_numpy().T[1:])
    for own in zip(counts, means, strict=True):
        assert_poisson(*own)


@slow
def test_marks_and_collars_go_to_random_animals_and_fixes_have_sd_sigma():
    found = studies(planned("known"), truth("known"), 100)
    squares = []
    for x in found:
        assert x.animals["marked"].sum() == x.data.marked[0] == 25
        assert not (x.animals["seen"] & ~x.animals["marked"]).any()
        fixes = x.data.telemetry
        assert sorted(fixes["individual"].value_counts()) == [5, 10, 15]
        centres = x.animals[x.animals["seen"]].set_index(x.data.ids)[["s_x", "s_y"]]
        own = fixes[fixes["individual"].isin(x.data.ids)]
        squares += [*(own[["x", "y"]].to_numpy() - centres.loc[own["individual"]].to_numpy()).flat]
    assert stats.kstest(squares, stats.norm(0, 35).cdf).pvalue > 1e-4
    east = np.concatenate([x.animals["s_x"][x.animals["marked"]] for x in found])
    assert stats.kstest(east, stats.uniform(CAMERAS[0, 0] - 150, 550).cdf).pvalue > 1e-4


@slow
@pytest.mark.parametrize("kind", ["multi", "proximity", "count"])
def test_marking_traps_catch_at_their_own_rate(kind):
    plan = planned("marking", marking={"detectors": TRAPS, "occasions": 4, "detector_type": kind})
    marks, expected, captures, means = 0, 0, 0, 0
    for x in studies(plan, truth("marking"), 100):
        hazard = 0.5 * shape(x.animals, TRAPS)
        assert x.data.marking.n == x.animals["marked"].sum()
        assert set(x.data.ids) <= set(x.data.marking.ids)
        marks, expected = marks + x.data.marking.n, expected - np.expm1(-4 * hazard.sum(1)).sum()
        each = {"multi": -np.expm1(-hazard.sum(1)), "proximity": -np.expm1(-hazard)}
        captures += x.data.marking.records.count.sum()
        means += 4 * each.get(kind, hazard).sum()
    assert abs(marks - expected) < 4 * np.sqrt(expected)
    assert abs(captures - means) < 4 * np.sqrt(means)


@slow
def test_fixes_have_the_sigma_of_their_animals_class():
    plan = planned("known", sigma="~ sex", individuals={"sex": ["f", "m"]}, telemetry=[400] * 25)
    values = {"N": 60, "lambda0": 0.4, "p_identify": 0.8, "sex_probs": [0.5, 0.5]}
    data = cr.simulate(plan, values | {"sigma_coef": np.log([25, 2])}, random_seed=1).data
    spread = data.telemetry.groupby("individual")["x"].std()[data.ids]
    sigma = np.where(data.individuals["sex"] == "m", 50, 25)
    assert len(set(sigma)) == 2
    np.testing.assert_allclose(spread, sigma, rtol=4 / np.sqrt(800))


@slow
def test_unknown_marks_are_binomial_beyond_the_collars():
    marks = [x.truth["N_marked"] for x in studies(planned("unknown"), truth("unknown"), 200)]
    assert abs(np.mean(marks) - (1 + 59 * 0.4)) < 4 * np.sqrt(59 * 0.24 / 200)


@slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_simulated_study_passes_the_checks_of_real_data_and_keeps_its_form(scheme):
    data = study(scheme).data
    parts = {name: getattr(data, name) for name in data.extras}
    assert data.replace(**parts).fingerprint() == data.fingerprint()
    again = cr.simulate(built(scheme, data), truth(scheme), random_seed=2).data
    assert again.extras == data.extras
    if scheme == "known":
        assert again.unidentified.to_numpy()[:, 1:3].tolist() == [[-1, -1]]
    if scheme == "unknown":
        assert (again.unmarked["occasion"] == -1).all() and (again.unmarked["detector"] >= 0).all()


@slow
def test_N_is_never_below_the_marks():
    with pytest.raises(ModelError, match="gives 20 animals, but the design has 25"):
        cr.simulate(planned("known"), truth("known") | {"N": 20})
    priors = {"sigma": 35.0, "lambda0": 0.1, "p_identify": pm.Beta.dist(2, 2)}
    plan = planned("known", M=30, N_prior="uniform", priors=priors)
    sizes = np.bincount([x.truth["N"] for x in studies(plan, None, 120)], minlength=31)
    assert not sizes[:25].any() and stats.chisquare(sizes[25:]).pvalue > 1e-4

    plan = planned(
        "known", strata=["a", "b"], marked={"a": 25, "b": 2}, telemetry={"a": [5], "b": []}
    )
    with pytest.raises(ModelError, match=r"design has \[25, 2\]"):
        cr.simulate(plan, {"N_stratum": [20, 40], "lambda0": 0.4, "sigma": 35, "p_identify": 0.5})
    for x in studies(plan, truth("known") | {"N": 45}, 20):
        assert x.truth["N_stratum"][0] >= 25 and x.data.marked.tolist() == [25, 2]


def test_strata_are_shared_out_given_their_marks():
    shares, fewest, rng = np.array([0.2, 0.5, 0.3]), np.array([4, 0, 2]), np.random.default_rng(0)
    ways = [x for x in itertools.product(range(9), repeat=3) if sum(x) == 8 and all(x >= fewest)]
    exact = stats.multinomial.pmf(ways, 8, shares)
    drawn = [tuple(share_out_above(8, shares, fewest, rng)) for _ in range(600)]
    counts = [drawn.count(x) for x in ways]
    assert stats.chisquare(counts, 600 * exact / exact.sum()).pvalue > 1e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unidentified": [1, 2]}, "how those records will be counted"),
        ({"telemetry": 5}, "number of fixes from each collar"),
        ({"telemetry": [0]}, "number of fixes from each collar"),
        ({"marked": 2}, "more collars than marked"),
        ({"marked": 0}, "Without marks"),
        ({"marking": {"detectors": TRAPS, "occasions": 2}}, "marked or marking"),
        ({"marked": None, "marking": TRAPS}, "marking is a dict"),
        ({"detectors": None}, "needs detectors"),
        ({"mask": None}, "needs a mask"),
        pytest.param({"M": None}, "needs M", marks=slow),
    ],
)
def test_a_plan_says_what_it_lacks(changes, message):
    with pytest.raises(ModelError, match=message):
        planned("known", **changes)


@slow
def test_a_simulation_study_compares_designs():
    plans = {n: planned("known", marked=n, mask=lambda design: MASK) for n in (3, 50)}
    options = {"draws": 150, "tune": 150, "chains": 1, "check": False, "progressbar": False}
    result = cr.simulation_study(plans, truth("known"), replicates=2, random_seed=1, **options)
    summary = result.summary()
    assert summary["fitted"].tolist() == [2, 2] and summary.loc[50, "cv"] < summary.loc[3, "cv"]
    assert {"sigma", "p_identify"} <= set(result.replicates["quantity"])
