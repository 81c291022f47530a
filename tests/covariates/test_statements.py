"""What `covariates=` and `points=` accept, refuse and keep."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from crmodels.observation.covariates.statements import Statement, parse
from crmodels.storage import arguments
from tests.covariates.studies import chain, changing, correlated, formula, sites
from tests.likelihood import grid_study

NAMES = st.lists(st.text("ab é.+~;(_", min_size=1, max_size=5), max_size=3, unique=True).map(tuple)


@settings(derandomize=True, max_examples=100)
@given(NAMES, NAMES, st.sampled_from([None, "fluctuating", "drifting"]))
def test_a_statement_reads_back_as_it_was_written(mean, sd, change):
    statement = Statement("lognormal", mean, sd, change)
    assert parse("x", str(statement)) == statement


def animals():
    data, rng = changing(N=40, T=3), np.random.default_rng(1)
    length = rng.normal(size=data.n)
    columns = {"length": length, "twice": 2 * length, "wing": rng.normal(size=data.n)}
    return data.replace(individuals=columns | {"sex": np.arange(data.n) % 2})


@pytest.mark.parametrize(
    ("p", "covariates", "message"),
    [
        ("length", {"length": "normal ~ log(wing)"}, "sum of plain names"),
        ("length", {"length": "normal ~ wnig"}, "Did you mean 'wing'"),
        ("length", {"length": "normal ~ stratum"}, "only one value"),
        ("length", {"length": "normal ~ Time"}, "differs among occasions"),
        ("length", {"length": "normal ~ length"}, "circle"),
        ("length", {"length": "normal ~ wing", "wing": "normal ~ length"}, "each relation once"),
        ("length", {"length": "normal; sd ~ wing", "wing": "normal"}, "use 'lognormal'"),
        ("twice", {"twice": "normal ~ length", "length": "normal"}, "follows exactly"),
        ("sex", {"sex": "categorical ~ wing", "wing": "normal"}, "'wing': 'normal ~ sex'"),
        ("sex", {"sex": "categorical; sd ~ wing"}, "has no sd"),
        ("length", {"length": "drifting normal"}, "leave out 'drifting'"),
        ("mass", {"mass": "normal"}, "per_animal.*'fluctuating normal'"),
        ("mass", {"mass": "fluctuating categorical"}, "'drifting categorical'"),
        ("sex", {"mass": "drifting normal"}, "not an individual covariate in a detection formula"),
        ("wing", {"wing": "normal ~ mass", "mass": "drifting normal"}, "one value an animal"),
    ],
)
def test_refusals(p, covariates, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.closed(animals(), f"~ {p}", covariates=covariates)


def test_a_change_needs_histories_that_show_it():
    data, covariates = changing(N=40, T=3), {"mass": "drifting normal"}
    with pytest.raises(cr.ModelError, match="No animal has two different values"):
        same = data.replace(measurements={"mass": 1.0 * data.records.animal})
        cr.closed(same, "~ mass", covariates=covariates)
    with pytest.raises(cr.ModelError, match="less than 1"):
        cr.closed(data, "~ mass", covariates=covariates, priors={"mass_persistence": 1})
    data, mask = grid_study(3, 20, seed=1)
    data = data.replace(measurements={"mass": np.arange(len(data.records.animal))})
    with pytest.raises(cr.ModelError, match="a spatial model needs one value an animal"):
        cr.scr(data, mask, g0="~ mass", covariates=covariates)


def test_too_many_combinations_are_refused_before_they_are_made():
    data = correlated(1)
    flags = pd.DataFrame(np.random.default_rng(1).integers(2, size=(data.n, 40))).add_prefix("f")
    with pytest.raises(cr.ModelError, match="500,000 combinations"):
        cr.closed(data.replace(individuals=flags), "~ " + " + ".join(flags))


@pytest.mark.parametrize(
    ("count", "heterogeneity", "for_covariates"),
    [(1, None, True), (1, "logit_normal", False), (4, "logit_normal", True)],
)
def test_which_integral_takes_the_points(count, heterogeneity, for_covariates):
    options = {"covariates": chain(count), "heterogeneity": heterogeneity, "points": 100}
    observation = cr.closed(correlated(count, 40), formula(count), **options).crmodels.observation
    assert (observation.sizes[-1] == 100) == for_covariates == (observation.table.rule is None)


def test_a_stored_call_gives_the_same_model():
    model = cr.closed(sites(), "~ mass", covariates={"mass": "lognormal~stratum;sd~1+stratum"})
    stored = arguments.written({"covariates": model.crmodels.rebuild.arguments["covariates"]})
    assert stored == {"covariates": {"mass": "lognormal ~ stratum; sd ~ stratum"}}
    again = cr.closed(sites(), "~ mass", **arguments.read(stored, "closed", ["covariates"]))
    assert again.coords == model.coords
    assert model.coords["mass_sd_term"] == ("Intercept", "stratum[T.b]")


@pytest.mark.slow
def test_from_the_command_line_to_every_use_of_the_saved_fit(tmp_path, monkeypatch):
    from crmodels.cli import main

    monkeypatch.chdir(tmp_path)
    cr.write_captures(sites(), "sites.nc")
    words = ["fit", "sites.nc", "--model", "closed", "--p", "~ mass", "--seed", "1", "--cores", "1"]
    with pytest.raises(SystemExit) as stop:
        main([*words, "--covariate-model", "mass=normal ~ stratum", "--out", "fit.nc"])
    assert not stop.value.code
    fit = cr.load_fit("fit.nc")
    assert not cr.diagnose(fit).serious
    assert cr.goodness_of_fit(fit, draws=100, random_seed=1).p_values.min() > 0.01
    pointwise = cr.checking.log_likelihood(fit).log_likelihood["captures"]
    assert pointwise.shape[-1] == sites().n and (pointwise < 0).all()
