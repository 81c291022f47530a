import warnings

import numpy as np
import pytest
from scipy import stats

import crmodels as cr
from tests.checking.examples import as_fit, fit, posterior

CATCHES = [260, 141, 97, 50]


def removals(catches=CATCHES, lost=lambda first: first >= 0):
    y = np.repeat(np.eye(len(catches), dtype=int), catches, axis=0)
    return cr.Captures.from_histories(y, lost=lost(y.argmax(axis=1)))


def test_removal_data_give_the_exact_N_and_no_warning():
    p, n, N = np.linspace(0.2, 0.6, 800)[:, None], sum(CATCHES), np.arange(548, 900)
    seen = 1 - (1 - p) ** 4
    weight = n * np.log(p / seen) + np.arange(4) @ CATCHES * np.log1p(-p)
    mass = (np.exp(weight - weight.max()) * stats.nbinom.pmf(N - n, n, seen)).sum(axis=0)
    idata = fit(cr.m0(removals()), draws=2000, check=True)
    row = cr.summary(idata).to_frame().loc["N"]
    assert abs(row["mean"] - np.average(N, weights=mass)) < 4 * row["mcse"] < 2
    assert posterior(idata).attrs["findings"] == "[]"


@pytest.mark.parametrize(
    ("lost", "p"),
    [(lambda first: first < 3, "~ 1"), (lambda first: first < 0, "~ b")],
    ids=["the last catch released", "marking as removal"],
)
def test_other_removal_designs_do_not_warn(lost, p):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", cr.CRWarning)
        cr.closed(removals(lost=lost), p)
    assert not [x for x in raised if x.category is cr.CRWarning]


@pytest.mark.parametrize(
    ("data", "p", "cause"),
    [
        (removals(), "~ time", "a term for each occasion"),
        (removals([40]), "~ 1", "None of the 40"),
        (removals(lost=lambda first: first == 3), "~ 1", "None of the 548"),
    ],
)
def test_designs_that_cannot_identify_N_still_warn(data, p, cause):
    with pytest.warns(cr.CRWarning, match=f"{cause}.*barely identified"):
        cr.closed(data, p)


def test_each_fit_of_a_loop_warns_under_its_own_name():
    studies = [cr.Captures.from_frequencies(x, occasions=4) for x in ([20, 9], [19, 10], [19, 10])]
    models = [cr.m0(data) for data in studies]
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("default", cr.CRWarning)
        for model in models:
            cr.recover_abundance(as_fit(model, p=[0.2, 0.21, 0.22]), model, random_seed=1)
    found = [x for x in raised if "only 3 draws" in str(x.message)]
    for warning, model, data in zip(found, models, studies, strict=True):
        assert str(model.crmodels.observation) in str(warning.message)
        assert f"29 animals on 4 occasions (data {data.fingerprint()[:6]})" in str(warning.message)
        assert (warning.filename, warning.category) == (__file__, cr.CRWarning)
