"""What the three builders refuse, choose and find."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import crmodels as cr
from crmodels.diagnosis.counts_alone import vague_sigma
from crmodels.specification import Fit
from tests import sightings
from tests.unidentified.exact import KNOWN, MARKING, THINNING, UNMARKED

DATA, MASK = KNOWN.survey()
THINNED, COUNTS = THINNING.survey()[0], UNMARKED.survey()[0]
XY = [(0, 0), (100, 0), (200, 0)]
WIDE = cr.Mask.rectangle((-300, 500), (-300, 300), 50)
BINARY = cr.Captures.from_spatial([[2, 1, 0]], XY, occasions=5, detector_type="proximity")


def test_defaults():
    for model in cr.mark_resight(DATA, MASK), cr.scr(THINNED, MASK), cr.unmarked(COUNTS, MASK):
        own = model.crmodels
        assert own.method == "count_prior" and "lambda0" in own.theta
        assert own.rebuild.arguments["M"] == own.population.M > 3 * own.observation.guess_N()
    assert "g0" in cr.scr(THINNED, MASK, detection="halfnormal").crmodels.theta
    assert cr.scr(THINNED.without("unidentified"), MASK).crmodels.method == "marginal"


def test_the_known_animals_come_first():
    model = cr.mark_resight(DATA, MASK, M=6)
    assert model.coords["animal"] == ("0", "1", "2", "marked_1", "unseen_1", "unseen_2")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cr.mark_resight(DATA, MASK, method="marginal"), "not independent.*sums out"),
        (lambda: cr.scr(THINNED, MASK, method="marginal"), "not independent"),
        (lambda: cr.unmarked(COUNTS, MASK, method="ordered"), "first N animals"),
        (lambda: cr.mark_resight(DATA), "needs a mask"),
        (lambda: cr.mark_resight(THINNED, MASK), "counts of unmarked"),
        (lambda: cr.mark_resight(COUNTS, MASK), "Give marked="),
        (lambda: cr.mark_resight(DATA, MASK, M=3), "below the 4 animals marked"),
        (lambda: cr.mark_resight(DATA, MASK, marked=1), "marked"),
        (lambda: cr.mark_resight(DATA, MASK, unmarked=[1, 0.5, 0]), "whole"),
        (lambda: cr.mark_resight(DATA, MASK, unmarked=[1, 0, 0, 2]), "shape"),
        (lambda: cr.mark_resight(DATA, MASK, priors={"p_identify": 1}), "2 records were not"),
        (lambda: cr.mark_resight(DATA, MASK, detection="hazard_exponential"), "not their SD"),
        (lambda: cr.scr(DATA, MASK), "Otherwise use crmodels.mark_resight"),
        (lambda: cr.scr(THINNED, MASK, lambda0="~ bk"), "which animal left every record"),
        (lambda: cr.scr(THINNED, MASK, detection=lambda d, lambda0: lambda0), "named functions"),
        (lambda: cr.scr(THINNED, MASK, counts="binomial"), "counts does not apply"),
        (lambda: cr.scr(BINARY, WIDE, unidentified=[1, 0, 0]), "detector_type='count'"),
        (lambda: cr.unmarked(DATA, MASK), "would ignore"),
        (lambda: cr.unmarked([1, 0, 2], WIDE), "needs the detectors"),
        (lambda: cr.unmarked([0, 0, 0], XY, WIDE, occasions=2), "no records"),
        (lambda: cr.unmarked(COUNTS, MASK, occasions=2), "their own occasions"),
        (
            lambda: cr.unmarked([1, 0, 2], np.add(XY, 5000), WIDE, occasions=2),
            "explain the count at detector 1",
        ),
        (
            lambda: cr.mark_resight(*replace(KNOWN, fixes={2: [(-7, 0), (-7.3, 0)] * 5}).survey()),
            "explain the locations of animal 2",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(cr.CRError, match=message):
        build()


def test_terms_that_the_records_cannot_support():
    weighed = THINNED.replace(individuals={"mass": [20.5, 31.2]})
    with pytest.raises(cr.ModelError, match="must be categorical"):
        cr.scr(weighed, MASK, sigma="~ mass", covariates={"mass": "normal"})
    detectors = pd.DataFrame(MARKING.xy, columns=["x", "y"]).assign(trail=[0, 1, 0])
    data = cr.Captures.from_spatial(
        MARKING.y, detectors, occasions=3, detector_type="count", ids=range(2), units="km"
    )
    marking = MARKING.survey()[0].marking
    with pytest.raises(cr.ModelError, match="one sigma for each animal"):
        cr.mark_resight(data, MASK, unmarked=[1, 0, 2], marking=marking, sigma="~ trail")


@pytest.mark.parametrize(
    ("prior", "is_vague"),
    [
        (None, True),
        (pm.Uniform.dist(0, 1000), True),
        (pm.LogNormal.dist(4, 0.5), True),
        (pm.Gamma.dist(13, 0.2), False),
        (60, False),
    ],
)
def test_counts_alone_need_an_informative_prior_on_sigma(prior, is_vague):
    priors = None if prior is None else {"sigma": prior}
    model = cr.unmarked([3, 0, 4], XY, WIDE, occasions=5, priors=priors)
    found = list(vague_sigma(Fit(model, model.crmodels, {}, None)))
    assert [x.serious for x in found] == [True] * is_vague


def codes(model, **values):
    values = {name: np.full(8, float(x)) for name, x in values.items()}
    return {x.code: x.serious for x in model.crmodels.observation.findings(values)}


def test_findings_of_the_mask():
    model = cr.unmarked([3, 0, 4], XY, WIDE, occasions=5)
    assert not codes(model, lambda0=0.2, sigma=80)
    assert codes(model, lambda0=0.2, sigma=200) == {"buffer": True}
    assert not codes(model, lambda0=0.2, sigma=30)
    on_cells = cr.unmarked([3, 0, 4], XY, WIDE, occasions=5, centres="cells")
    assert codes(on_cells, lambda0=0.2, sigma=30) == {"coarse_mask": True}


@pytest.mark.slow
def test_marks_that_are_not_spread_over_the_mask():
    data, values = sightings.study("known").data, {"lambda0": 0.4, "sigma": 35, "p_identify": 0.8}
    assert codes(sightings.built("known", data), **values) == {"marks_assumed_random": False}
    wider = cr.Mask.rectangle(*(np.array([[-450], [700]]) + sightings.ORIGIN).T, 50)
    assert codes(sightings.built("known", data, wider), **values) == {"marks_near_detectors": True}


@pytest.mark.slow
def test_counts_alone_with_hundreds_of_records_from_one_animal():
    model = sightings.built("unmarked", sightings.study("unmarked").data)
    assert not codes(model, lambda0=5, sigma=35)
    assert codes(model, lambda0=40, sigma=35) == {"many_records": True}
    # An animal in the middle of the grid: lambda0 x occasions x 2 pi sigma² / spacing².
    values = {"lambda0": np.array([40.0]), "sigma": np.array([35.0])}
    assert "leave 493 records" in str(*model.crmodels.observation.findings(values))


@pytest.mark.slow
def test_fixes_that_disagree_with_the_detectors():
    plan = sightings.planned("known", telemetry=[30] * 12)
    data = cr.simulate(plan, sightings.truth("known"), random_seed=1).data
    fixes = data.telemetry.drop(columns="stratum")

    def found(fixes, sigma):
        model = sightings.built("known", data.replace(telemetry=fixes))
        return codes(model, lambda0=0.4, sigma=sigma, p_identify=0.8).keys()

    assert found(fixes, 35) == {"marks_assumed_random"}
    swapped = fixes.assign(individual=np.roll(fixes["individual"], 30))
    assert "telemetry_disagrees" in found(swapped, 45)
    middle = fixes.groupby("individual")[["x", "y"]].transform("mean")
    narrow = fixes.assign(**dict(((fixes[["x", "y"]] + middle) / 2).items()))
    assert "telemetry_disagrees" in found(narrow, 19)
    assert "stray_fixes" in found(fixes.assign(x=fixes["x"] + 1000 * (fixes.index == 3)), 50)
