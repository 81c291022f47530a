"""Removals and batch marks without sampling: likelihoods, findings and refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import crmodels as cr
from tests.counted.exact import integrals

removals, batches = cr.Captures.from_removals, cr.Captures.from_batches
FALLING = removals([64, 39, 27])
SCHNABEL = batches([30, 25, 0, 28], [0, 4, 0, 9], removed=[0, 2, 0, 0])
EFFORT = np.array([[1.0, 2.0, 1.0], [3.0, 1.0, np.nan]])
SITES = removals([[30, 28, 6], [20, 2]], EFFORT, strata={"depth": [1.0, 2.0]})


def test_the_hazard_of_a_pass_follows_its_effort():
    model = cr.closed(SITES)
    log_history, _, log_miss = integrals(model, p=0.4)
    survival = np.nancumprod(0.6 ** (EFFORT / np.nanmean(EFFORT)), axis=1)
    first = -np.diff(survival, axis=1, prepend=1)
    expected = first[SITES.stratum_index, SITES.records.occasion]
    np.testing.assert_allclose(np.exp(log_history[model.crmodels.observation.group]), expected)
    np.testing.assert_allclose(np.exp(log_miss), survival[:, -1])
    study = cr.simulate(model, {"N_stratum": [20_000] * 2, "p": 0.4}, random_seed=1).data
    mean = 20_000 * first[SITES.sampled]
    assert (np.abs(study.catches()["caught"] - mean) < 4 * np.sqrt(mean)).all()
    assert study.kind == "removals" and study.lost.all() and not study.recaptures


def test_effort_acts_beside_a_formula_and_classes():
    data = removals([50, 30, 30, 9, 3], [1, 1, 2, 1, 1])
    model = cr.closed(data, heterogeneity="mixture")
    _, _, log_miss = integrals(model, mu=-1.0, class_gap=[0.7], class_probs=[0.3, 0.7])
    assert np.exp(log_miss) == pytest.approx(np.exp(-5 * np.exp([-1, -0.3])) @ [0.3, 0.7])
    _, _, log_miss = integrals(cr.stratified(SITES, p="~ depth"), p_coef=[-1.0, 0.2])
    np.testing.assert_allclose(log_miss, -4 / 1.6 * np.exp([-0.8, -0.6]))


def test_each_sample_has_its_own_probability():
    model, p = cr.closed(SCHNABEL), np.array([0.2, 0.15, 0.3])
    assert model.coords["batch"] == (1, 2, 4)
    log_history, log_detect, log_miss = integrals(model, p_sample=p)
    total = log_history @ model.crmodels.observation.group_counts
    caught, exposed = np.array([30, 25, 28]), SCHNABEL.n - np.array([0, 0, 2])
    expected = special.xlogy(caught, p) + special.xlog1py(exposed - caught, -p)
    assert total == pytest.approx(expected.sum())
    assert np.exp([log_miss[0], log_detect[0]]) == pytest.approx([0.476, 0.524])
    study = cr.simulate(model, {"N": 10_000, "p_sample": p}, random_seed=1).data
    assert study.kind == "batches" and abs(study.catches()["caught"][0] - 2000) < 4 * 40


def test_the_formula_for_time_is_the_same_model_and_m0_is_not():
    assert str(cr.closed(SCHNABEL, "~ time").crmodels.observation).startswith("Schnabel")
    assert [x.name for x in cr.m0(SCHNABEL).free_RVs] == ["p"]


def findings(model):
    values = {name: np.linspace(0.1, 0.2, 5) for name in model.crmodels.detection}
    return {x.code: x for x in model.crmodels.observation.findings(values)}


@pytest.mark.parametrize(
    ("catches", "effort", "is_found"),
    [
        ([64, 39, 27], None, False),
        ([20, 22, 25], None, True),
        ([12, 10, 8], None, True),
        ([0, 0, 5], None, True),
        ([60, 30, 15], [4, 2, 1], True),
        ([40, 40, 40], [1, 2, 6], False),
    ],
)
def test_catches_that_do_not_decline(catches, effort, is_found):
    found = findings(cr.closed(removals(catches, effort)))
    assert ("not_identified" in found and found["not_identified"].serious) == is_found


def test_a_site_that_does_not_decline_matters_only_if_it_has_its_own_p():
    data = removals({"a": [90, 30, 10], "b": [5, 6, 5], "c": [40, 9, 3]})
    assert not findings(cr.stratified(data))
    found = findings(cr.stratified(data, p="~ stratum"))["not_identified"]
    assert found.rows == ("N", "N_stratum[b]") and "at site 'b'" in found.message


def test_one_p_for_unequal_samples_and_a_site_without_recaptures():
    assert findings(cr.m0(cr.datasets.load("bluegill")))["unequal_catches"].serious
    assert not findings(cr.m0(batches([90, 95], [0, 9])))
    data = batches({"a": [50, 40], "b": [9, 8]}, {"b": [0, 0], "a": [0, 12]})
    assert findings(cr.closed(data))["not_identified"].rows == ("N", "N_stratum[b]")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cr.closed(FALLING, "~ b"), "no animal is caught again"),
        (lambda: cr.closed(FALLING, "~ time"), "3 passes can show only 2"),
        (lambda: cr.closed(removals([9, 4]), "~ Time"), "cannot identify N"),
        (lambda: cr.mh(removals([9, 4])), "cannot identify N"),
        (lambda: cr.mh(FALLING, heterogeneity="mixture"), "cannot identify N"),
        (lambda: cr.closed(SITES, link="probit"), "cloglog"),
        (lambda: cr.mh(SCHNABEL), "how often each animal"),
        (lambda: cr.closed(SCHNABEL, "~ B"), "does not show when"),
        (lambda: cr.cjs(SCHNABEL), "own history"),
        (lambda: cr.closed(batches([9, 8], [0, 0])), "no upper limit"),
        (lambda: cr.closed(batches([9, 8], [0, 1]), N_prior="uniform"), "improper"),
    ],
)
def test_what_the_data_cannot_support_is_refused(build, message):
    with pytest.raises(cr.ModelError, match=message):
        build()


def test_a_group_of_sites_that_does_not_decline():
    catches = [[90, 30, 10], [80, 28, 9], [20, 19, 21], [15, 17, 14]]
    strata = {"kind": ["riffle", "riffle", "pool", "pool"], "year": [2019, 2020, 2020, 2019]}
    data = removals(catches, strata=strata)
    for formula in "~ kind", "~ kind + year":
        found = findings(cr.closed(data, formula))["not_identified"]
        assert found.rows == ("N", "N_stratum[3]", "N_stratum[4]")
    assert not findings(cr.closed(data, "~ year"))


def test_effort_by_site_is_not_taken_for_effort_by_pass():
    catches, effort = {"a": [64, 39], "b": [42, 24]}, {"b": 20, "a": 10}
    for given in effort, pd.Series(effort):
        assert removals(catches, given).effort.tolist() == [[10, 10], [20, 20]]
    with pytest.raises(cr.DataError, match="as many sites as passes"):
        removals(catches, [10, 20])
    assert removals(catches, strata={"length": [5, 7]}).strata.loc["b", "length"] == 7
    with pytest.raises(cr.DataError, match="transpose"):
        removals(pd.DataFrame({"site1": [64, 39], "site2": [12, 4]}))
