"""A fit carries its data and its builder's call."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from crmodels import compat
from crmodels.builder_keywords import KEYWORDS
from crmodels.builders.registry import BUILDERS, registered
from crmodels.captures.dataset import mask_from_dataset, mask_to_dataset
from crmodels.kernels.graphs import value_of
from crmodels.storage.calls import StoredCall
from crmodels.storage.prior_text import DISTRIBUTIONS, read_prior, write_prior
from tests.reporting import fits
from tests.reporting.test_report import Page

HARES, MICE = cr.datasets.load("hares"), cr.datasets.load("simulated_mice")
SPATIAL, MASKS = fits.spatial_study(("spring", "autumn"))
AGED = cr.Captures.from_histories(
    ["110", "011", "101", "100"] * 3,
    individuals={"weight": np.arange(12.0), "age": pd.Categorical([3, 1, 2] * 4, [3, 2, 1])},
)
PRIORS = {
    "Beta": pm.Beta.dist(mu=0.3, sigma=0.1),
    "Cauchy": pm.Cauchy.dist(0.1, 2),
    "Dirichlet": pm.Dirichlet.dist([1.5, 2.0]),
    "Exponential": pm.Exponential.dist(0.3),
    "Gamma": pm.Gamma.dist(2.1, 0.3),
    "HalfCauchy": pm.HalfCauchy.dist(0.7),
    "HalfNormal": pm.HalfNormal.dist([0.7, 0.2]),
    "HalfStudentT": pm.HalfStudentT.dist(3, 0.7),
    "InverseGamma": pm.InverseGamma.dist(0.01, 0.02),
    "Laplace": pm.Laplace.dist(0.1, 0.7),
    "Logistic": pm.Logistic.dist(0.1, 0.7),
    "LogitNormal": pm.LogitNormal.dist(0.1, 0.7),
    "LogNormal": pm.LogNormal.dist(np.log(40), 0.7),
    "Normal": pm.Normal.dist(-1, tau=0.3, shape=2),
    "StudentT": pm.StudentT.dist(3, mu=0.1, sigma=0.7),
    "TruncatedNormal": pm.TruncatedNormal.dist(0.1, 0.7, lower=0.2),
    "Uniform": pm.Uniform.dist(0.1, 1e4),
    "Weibull": pm.Weibull.dist(1.5, 0.7),
    "Flat": pm.Flat.dist(),
    "HalfFlat": pm.HalfFlat.dist(),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_written_prior_has_the_same_density(name):
    text, at = write_prior(PRIORS[name], "x"), np.array([0.3, 0.7])
    assert text.startswith(f"{name}(")
    first, again = (value_of(pm.logp(x, at)) for x in (PRIORS[name], read_prior(text, "x")))
    np.testing.assert_allclose(again, first, rtol=1e-6)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=4))
def test_fixed_values_come_back_exactly(values):
    assert read_prior(write_prior(values, "x"), "x").tolist() == values


def log_density(model):
    """At a point, by variable, without compiling."""
    point = {k: x + 0.1 * (x.dtype.kind == "f") for k, x in model.initial_point(1).items()}
    return model.compile_logp(mode="FAST_COMPILE")(point)


def through_a_file(model, folder):
    fit = StoredCall.of_model(model).attach(fits.voles()[0])
    return StoredCall.of(cr.load_fit(cr.save_fit(fit, folder / "fit.nc")))


@pytest.mark.parametrize(
    "build",
    [
        lambda: cr.m0(HARES, N_prior=cr.abundance.Power(2), M=np.int64(300), link="probit"),
        lambda: cr.m0(HARES, N_prior=cr.abundance.Poisson(pm.Gamma.dist(mu=90, sigma=20))),
        lambda: cr.mh(HARES, heterogeneity="mixture", classes=3, priors={"class_gap": [1, 2]}),
        lambda: cr.semi_complete(HARES, nodes=30, priors={"sigma2": PRIORS["InverseGamma"]}),
        lambda: cr.closed(AGED, "~ age + scale(weight)", covariates={"weight": "normal"}),
        lambda: cr.stratified(MICE, "~ thin + (1|block)", family="dcm", p="~ B"),
        lambda: cr.scr(SPATIAL, MASKS, sigma="~ sex", density="~ east", density_unit="km2"),
    ],
)
def test_the_rebuilt_model_is_the_same(build, tmp_path):
    model = build()
    again = through_a_file(model, tmp_path).build()
    assert (set(again.named_vars), again.coords) == (set(model.named_vars), model.coords)
    assert again.crmodels.data == model.crmodels.data
    assert str(again.crmodels.population) == str(model.crmodels.population)
    assert log_density(again) == pytest.approx(log_density(model), rel=1e-12)


def extended():
    with cr.m0(HARES) as model:
        pm.Binomial("collared", 30, model["p"], observed=9)
    return model


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (extended, "'collared' was added"),
        (lambda: cr.m0(HARES, priors={"p": lambda name: pm.Beta(name, 2, 2)}), "prior of p is"),
        (lambda: cr.m0(HARES, priors={"p": pm.Kumaraswamy.dist(2, 2)}), "prior of p is neither"),
        (lambda: cr.closed(MICE, "~ I(Time - Time.mean())"), "formula for p"),
        (
            lambda: cr.scr(SPATIAL, MASKS, detection=lambda d, g0, sigma: g0 / (1 + d / sigma)),
            "detection is a function",
        ),
    ],
)
def test_a_call_that_is_not_plain_data_says_so(build, reason, tmp_path):
    model = build()
    stored = through_a_file(model, tmp_path)
    assert stored.data == model.crmodels.data
    with pytest.raises(cr.ModelError, match=f"{reason}.*pass it with the fit"):
        stored.build()


def test_its_report_has_the_data_and_the_reason(tmp_path):
    fit = StoredCall.of_model(extended()).attach(fits.voles()[0])
    text = Page(cr.save_report(fit, tmp_path / "fit.html")).text
    assert "'collared' was added" in text and "25 22 13 5 1 2" in text


def test_checks_need_no_model(tmp_path):
    fit, model = fits.voles()
    saved = cr.load_fit(cr.save_fit(fit, tmp_path / "fit.nc"))
    assert cr.diagnose(saved) == cr.diagnose(fit, model)
    found = [cr.goodness_of_fit(*x, draws=20, random_seed=1) for x in ([saved], [fit, model])]
    xr.testing.assert_identical(found[0].draws, found[1].draws)
    weighted = cr.reweight(saved, np.zeros((2, 1000)), draws=300, progressbar=False, check=False)
    assert cr.rebuild_model(weighted).crmodels.data == model.crmodels.data


def test_results_need_no_model():
    fit, model = fits.sessions()
    for function, arguments in [
        (cr.results.region_abundance, [lambda x, y: x < fits.ORIGIN[0]]),
        (cr.results.predict, [{"east": [0.5], "Session": [1]}]),
        (cr.results.contrast, [{"east": 1}, {"east": 0}]),
    ]:
        expected = function(fit, model, *arguments, random_seed=1)
        xr.testing.assert_identical(function(fit, *arguments, random_seed=1), expected)
    for plot in cr.plots.detectors, cr.plots.activity_centres, cr.plots.density_surface:
        assert plot(fit, stratum="autumn").get_xlabel() == "x (m)\nsession autumn"


def test_arviz_can_still_cut_and_join_fits():
    fit, model = fits.voles()
    changed = [fit.sel(draw=slice(100, None)), fit.isel(chain=[0])]
    if not compat.USES_DATATREE:
        changed.append(compat.arviz().concat(fit, fit, dim="chain"))
        assert len(fit.to_dataframe()) == fit.posterior["N"].size
    for own in changed:
        assert cr.rebuild_model(own).crmodels.data == model.crmodels.data
    # ArviZ 0 reduces every group that it is not told to leave, and observed data have no draws.
    groups = {} if compat.USES_DATATREE else {"groups": ["~observed_data"]}
    assert fit.mean("draw", **groups).posterior["N"].shape == (2,)


def test_version_two_opens_and_rebuilds_its_model():
    fit = cr.load_fit(fits.STORED.with_name("version_2.nc"))
    specification = cr.rebuild_model(fit).crmodels
    assert fit.attrs["crmodels_file_version"] == 2
    assert specification.data == cr.datasets.load("voles")
    assert specification.population.total == cr.abundance.NegativeBinomial(60, 4)
    assert specification.priors.descriptions["p"] == "p ~ Beta(2, 3)"


FORMULAS = [
    (builder.name, name)
    for builder in BUILDERS.values()
    for name in builder.own_keywords
    if KEYWORDS[name].kind in ("formula", "word") and builder.takes_data
]


@pytest.mark.parametrize(("builder", "name"), FORMULAS)
def test_no_stored_text_of_any_builder_runs(builder, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    is_open = builder in ("cjs", "jolly_seber")
    study = (cr.Captures.from_histories(["110", "011", "101"]), ()) if is_open else (SPATIAL, MASKS)
    call = StoredCall(builder, {name: "~ I(open('ran', 'w').write('1'))"}, *study)
    with pytest.raises(cr.ModelError):
        call.build()
    assert not list(Path().iterdir())


def test_a_keyword_that_is_not_described_cannot_be_registered():
    with pytest.raises(TypeError, match="Describe survival's 'fidelity'"):

        @registered()
        def survival(data, fidelity="~ 1"): ...

    assert "survival" not in BUILDERS


@pytest.mark.parametrize("shorthand", [cr.m0, cr.mh])
def test_a_shorthand_has_the_defaults_of_closed(shorthand):
    own, full = (inspect.signature(x).parameters for x in (shorthand, cr.closed))
    assert set(full) - set(own) <= {"p", "heterogeneity"}
    assert all(x.default == full[k].default for k, x in own.items() if k != "heterogeneity")


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series([10, 1, 2], dtype=object),
        pd.Series([10, "x", 2.5], dtype=object),
        pd.Series([True, False, None]),
        pd.Series(pd.to_datetime(["2020-10-01", "2020-02-01", "2019-01-01"]).date),
        pd.Series(pd.Categorical(["lo", "hi", "mid"], ["lo", "mid", "hi"], ordered=True)),
        pd.Series([10.0, 8.0, 8.5]),
    ],
)
def test_labels_keep_their_types_and_so_their_order(labels):
    strata = labels.dropna().tolist()
    data = cr.Captures.from_histories(
        ["11", "01", "10"], individuals={"x": labels}, stratum=strata[:1] * 3, strata=strata
    )
    draws = compat.make_result({"posterior": xr.Dataset({"N": (("chain", "draw"), [[3]])})})
    mask = cr.Mask([(0, 0), (1, 0), (2, 0)], 1, {"x": labels})
    again = StoredCall.of(StoredCall("m0", {}, data, [mask]).attach(draws))
    assert again.data == data and list(again.data.strata.index) == strata
    for table in again.data.individuals, again.masks[0].covariates:
        assert pd.Categorical(table["x"]).dtype == pd.Categorical(labels).dtype
        assert list(pd.Categorical(table["x"]).categories) == list(
            pd.Categorical(labels).categories
        )


def test_a_mask_keeps_the_cover_of_its_polygon():
    mask = cr.Mask.from_polygon([(0, 0), (1000, 0), (0, 700)], 90)
    assert mask.cover.sum() * mask.cell_area == pytest.approx(350_000)
    np.testing.assert_array_equal(mask_from_dataset(mask_to_dataset(mask)).cover, mask.cover)
