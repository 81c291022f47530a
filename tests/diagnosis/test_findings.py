import re

import numpy as np
import pymc as pm
import pytest

import crmodels as cr
from crmodels import compat
from crmodels.abundance import Poisson
from crmodels.diagnosis import Findings
from tests.checking.examples import as_fit, data, fit, fitted, posterior

SPARSE = cr.Captures.from_frequencies([30, 1], occasions=4)


def findings(model, **options):
    return cr.diagnose(fit(model, **{"draws": 1000} | options), model)


def only(found, code):
    (finding,) = (x for x in found if x.code == code)
    assert finding.remedy
    return finding


def altered(name, group, change):
    """The findings of a healthy fit after a fault is put into its draws."""
    model, idata = fitted(name)
    groups = compat.groups(idata)
    groups[group] = change(groups[group].copy(deep=True))
    return cr.diagnose(compat.make_result(groups), model)


@pytest.mark.parametrize("name", ["m0", "mh", "scr", "dcm"])
def test_healthy_fits_raise_nothing(name):
    model, idata = fitted(name)
    assert repr(cr.diagnose(idata, model)) == "No problems found."


@pytest.mark.parametrize("M", [None, 6])
def test_a_census_is_healthy(M):
    model = cr.m0(cr.Captures.from_counts([10] * 6, 10), M=M)
    assert findings(model) == []


def test_chains_that_disagree():
    found = altered("m0", "posterior", lambda x: x.assign(N=x["N"] + 10 * x["chain"]))
    assert only(found, "r_hat").serious


@pytest.mark.parametrize(("draws", "serious"), [(3, True), (20, True), (150, False)])
def test_too_few_draws(draws, serious):
    found = altered("m0", "posterior", lambda x: x.isel(draw=slice(draws)))
    assert only(found, "low_ess").serious == serious


@pytest.mark.parametrize(("count", "serious"), [(1, False), (50, True)])
def test_divergences(count, serious):
    def diverge(stats):
        stats["diverging"][0, :count] = True
        return stats

    assert only(altered("m0", "sample_stats", diverge), "divergences").serious == serious


def test_a_frozen_N():
    model, rng = cr.m0(data("m0"), method="count_prior", M=400), np.random.default_rng(1)
    p = rng.normal(0.3, 0.02, 500)
    assert only(cr.diagnose(as_fit(model, p=p, N=np.full(500, 150)), model), "frozen").serious
    assert "frozen" not in cr.diagnose(as_fit(model, p=p, N=rng.poisson(150, 500)), model).codes


@pytest.mark.parametrize("spare", [0, 15])
def test_a_low_M_and_the_M_that_mends_it(spare):
    finding = only(findings(cr.m0(data("m0"), M=data("m0").n + spare)), "near_M")
    assert finding.serious
    enough = int(re.search(r"Raise M, to (\d+)", finding.remedy)[1])
    assert findings(cr.m0(data("m0"), M=enough)) == []


def test_a_long_tail_that_M_cuts_although_little_lies_next_to_M():
    seen = cr.Captures.from_frequencies([30, 2], occasions=4)
    model, free = cr.m0(seen, M=900), posterior(fit(cr.m0(seen), draws=4000))["N"]
    idata = fit(model, draws=4000)
    assert (posterior(idata)["N"] > 0.95 * 900).mean() < 0.01 < (free > 900).mean()
    assert {"near_M", "weakly_identified"} & set(cr.diagnose(idata, model).serious.codes)


def without_recaptures(**options):
    with pytest.warns(cr.CRWarning, match="recaptured"):
        return cr.m0(cr.Captures.from_frequencies([30], occasions=4), **options)


@pytest.mark.parametrize(
    "build",
    [
        lambda: cr.m0(SPARSE, N_prior="uniform", M=300),
        lambda: without_recaptures(M=300),
        lambda: without_recaptures(N_prior="poisson", M=300),
    ],
)
def test_no_M_will_help(build):
    found = findings(build())
    assert "no M will help" in only(found, "weakly_identified").message
    assert "near_M" not in found.codes


def test_weak_identification_without_a_bound():
    assert only(findings(without_recaptures()), "weakly_identified").serious


def test_a_heavy_tail():
    finding = only(findings(cr.m0(SPARSE)), "heavy_tail")
    assert not finding.serious
    assert "median" in finding.remedy


@pytest.mark.parametrize(
    ("options", "direction"),
    [
        ({"priors": {"p": pm.Beta.dist(100, 900)}}, "lower"),
        ({"N_prior": Poisson(400)}, "lower"),
        ({"N_prior": Poisson(pm.Gamma.dist(400, 1))}, "lower"),
    ],
)
def test_a_prior_that_moves_N(options, direction):
    finding = only(findings(cr.m0(data("m0"), **options)), "prior_driven")
    assert finding.serious
    assert direction in finding.message


def test_a_prior_that_agrees_with_weak_data_but_supplies_the_precision():
    assert "width" in only(findings(cr.m0(SPARSE, N_prior=Poisson(400))), "prior_driven").message


def test_too_few_quadrature_nodes():
    assert only(findings(cr.mh(data("mh"), nodes=3)), "quadrature").serious


@pytest.mark.parametrize(
    ("buffer", "spacing", "code"), [(60, 30, "buffer"), (350, 125, "coarse_mask")]
)
def test_a_poor_mask(buffer, spacing, code):
    model = cr.scr(data("scr"), cr.Mask.around(data("scr"), buffer, spacing))
    assert findings(model).serious.codes == [code]


def test_a_habitat_edge_is_not_a_narrow_buffer():
    narrow = cr.Mask.around(data("scr"), 60, 30)
    assert findings(cr.scr(data("scr"), cr.Mask(narrow.points, narrow.cell_area))) == []


def test_sample_warns_of_serious_findings_and_keeps_them():
    model = cr.m0(data("m0"), M=data("m0").n + 15)
    with pytest.warns(cr.CRWarning, match="Raise M"):
        idata = fit(model, check=True)
    assert Findings.from_json(posterior(idata).attrs["findings"]) == cr.diagnose(idata, model)


def test_draws_that_cannot_be_judged_are_refused():
    model, idata = fitted("m0")
    with pytest.raises(cr.ModelError, match="other data"):
        cr.diagnose(idata, cr.m0(SPARSE))
    with pytest.raises(cr.ModelError, match="recover_abundance"):
        cr.diagnose(as_fit(model, p=[0.3, 0.4]), model)
