"""Maps, regions, plots, reports and saved fits, where some records have no identity."""

import numpy as np
import pymc as pm
import pytest
from matplotlib.figure import Figure

import crmodels as cr
from crmodels.errors import CRWarning, ModelError
from tests.sightings import CAMERAS, ORIGIN, SCHEMES, built, fitted, sampled, sessions, study

slow = pytest.mark.slow
EDGE = ORIGIN[0] + 100  # between cells, on each mask


def case(scheme):
    """A fit, its model, and the keywords that name a session."""
    if scheme == "sessions":
        return *sessions(), {"stratum": "autumn"}
    return *fitted(scheme), {}


def in_last_session(posterior):
    return (posterior["z"] == 1) & (posterior["g"] == 1 if "g" in posterior else True)


def axes():
    return Figure().subplots()


@slow
@pytest.mark.parametrize("scheme", [*SCHEMES, "sessions"])
def test_maps_and_regions_count_the_sampled_centres(scheme):
    fit, model, session = case(scheme)
    real, data = in_last_session(fit.posterior), model.crmodels.data
    west = (real & (fit.posterior["s"].sel(axis="x") < EDGE)).sum("animal")
    region = cr.results.region_abundance(fit, model, lambda x, y: x < EDGE)
    found = region["N_stratum"].sel(session) if session else region["N"]
    np.testing.assert_array_equal(found, west)

    surface = cr.results.density_surface(fit, model, **session)
    animals = surface * surface.cell_area
    assert float(animals["realised"][surface.x < EDGE].sum()) == pytest.approx(float(west.mean()))
    assert float(animals["realised"].sum()) == pytest.approx(float(real.sum("animal").mean()))
    assert float(animals["seen"].sum()) == pytest.approx(data.n_by_stratum[-1])
    assert float(animals["expected"].sum()) == pytest.approx(
        float(real.sum("animal").mean()), rel=0.1
    )


@slow
@pytest.mark.parametrize("scheme", ["thinning", "known", "unknown", "marking", "sessions"])
def test_centres_are_of_the_animals_with_an_identity(scheme):
    fit, model, session = case(scheme)
    data, found = model.crmodels.data, cr.results.activity_centres(fit, model, **session)
    last = len(data.strata) - 1
    ids = {*data.ids[data.stratum_index == last], *(data.marking.ids if data.marking else ())}
    if data.telemetry is not None:
        fixes = data.telemetry.query("stratum == @last").groupby("individual")[["x", "y"]]
        ids |= set(fixes.groups)
        for animal, own in fixes:
            gap = found["centre"].sel(animal=animal) - own.mean().to_numpy()
            assert (abs(gap) < 4 * 35 / np.sqrt(len(own))).all()
    assert sorted(found["animal"].values) == sorted(ids)
    np.testing.assert_allclose(found["probability"].sum("cell"), 1)
    of_cells = (found["probability"] * found["x"]).sum("cell")
    np.testing.assert_allclose(of_cells, found["centre"].sel(axis="x"), atol=12.5, rtol=0)


@slow
def test_unmarked_animals_have_no_centres_of_their_own():
    with pytest.raises(ModelError, match="none has a centre of its own"):
        cr.results.activity_centres(*fitted("unmarked"))


@slow
def test_a_fit_without_the_animals_gives_only_what_is_expected(tmp_path):
    (fit, model), whole = fitted("known", False), fitted("known")[0]
    with pytest.warns(CRWarning, match="only expected density.*keep_animals=True"):
        surface = cr.results.density_surface(fit, model)
    assert list(surface) == ["expected", "expected_median", "expected_sd"]
    assert surface["expected"].equals(cr.results.density_surface(whole, model)["expected"])
    with pytest.warns(CRWarning, match="only its expected N"):
        assert list(cr.results.region_abundance(fit, model)) == ["N_expected", "density_expected"]
    for call in cr.results.activity_centres, cr.plots.density_surface:
        with pytest.raises(ModelError, match="keep_animals=True"):
            call(fit, model)
    cr.plots.density_surface(fit, model, kind="expected", ax=axes())
    page = cr.save_report(fit, tmp_path / "fit.html").read_text("utf-8")
    assert "Not drawn: Density of activity centres" in page and "Test of marks_seen" in page


@slow
def test_added_terms_on_centres_are_no_obstacle():
    with built("known", study("known").data) as model:
        pm.Normal("den", model["s"][-1, 0], 30, observed=EDGE)
    fit, _ = sampled(model, 20, tune=20, chains=1)
    assert cr.results.region_abundance(fit, model)["N"].equals(fit.posterior["N"])


@slow
def test_area_and_predictions():
    fit, model = fitted("unmarked")
    area = cr.results.effective_sampling_area(fit, model, thin=20)
    np.testing.assert_allclose(area, 30.25 * fit.posterior["p_detect"][:, ::20], rtol=1e-4)
    fit, model = sessions()
    predicted = cr.results.predict(fit, model, {"east": [1.0]})["density_expected"]
    np.testing.assert_allclose(predicted[..., 0], np.exp(fit.posterior["density_coef"].sum(axis=2)))
    ratio = cr.results.contrast(fit, model, {"east": 1}, {"east": 0})["ratio"]
    np.testing.assert_allclose(ratio, np.exp(fit.posterior["density_coef"][..., 1]))


@slow
@pytest.mark.parametrize("scheme", [*SCHEMES, "sessions"])
def test_a_saved_fit_gives_its_model_and_its_report(scheme, tmp_path):
    fit, model, session = case(scheme)
    loaded = cr.load_fit(cr.save_fit(fit, tmp_path / "fit.nc"))
    assert repr(cr.summary(loaded)) == repr(cr.summary(fit))
    again = cr.rebuild_model(loaded)
    assert again.crmodels.data == model.crmodels.data and again.coords == model.coords
    assert [x.name for x in again.free_RVs] == [x.name for x in model.free_RVs]
    surfaces = [cr.results.density_surface(*x, **session) for x in ((loaded, again), (fit, model))]
    assert surfaces[0].equals(surfaces[1])
    page = cr.save_report(loaded, tmp_path / "fit.html").read_text("utf-8")
    assert "Records without an identity" in page and "Test of neighbours" in page
    assert "animals identified on 4 occasions" in page and "Not drawn" not in page
    assert "were not tested" not in page and "was not tested" not in page


def test_plots_of_counts_alone():
    counts = np.arange(2 * len(CAMERAS)).reshape(-1, 2) % 5
    data = cr.Captures.from_unmarked(counts, CAMERAS)
    np.testing.assert_array_equal(
        cr.plots.histories(data, ax=axes()).images[0].get_array(), counts.T
    )
    totals = cr.Captures.from_unmarked(counts.sum(axis=1), CAMERAS, occasions=2)
    bars = cr.plots.histories(totals, ax=axes()).patches
    assert [bar.get_height() for bar in bars] == counts.sum(axis=1).tolist()
    ax = cr.plots.detectors(data, ax=axes())
    assert ax.get_legend_handles_labels()[1] == ["unmarked (most: 7)", "detector"]
    sizes = ax.collections[-1].get_sizes()
    np.testing.assert_allclose(sizes / sizes.max(), counts.sum(axis=1) / 7)
