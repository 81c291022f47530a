from functools import cache

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import crmodels as cr
from crmodels import compat
from crmodels.draws import flat
from tests.reporting import fits

THIN = 2
# It holds 6 x 8 whole cells of every mask.
SQUARE = np.array([(-100, -50), (50, -50), (50, 150), (-100, 150)]) + fits.ORIGIN


@cache
def plain(s):
    """Session s of `fits.sessions`, from the model's definition; the first axis is the draw."""
    fit, model = fits.sessions()
    posterior = compat.group(fit, "posterior").isel(draw=slice(None, None, THIN))
    draws = {name: flat(x) for name, x in posterior.items()}
    data, mask = model.crmodels.data, model.crmodels.observation.masks[s]
    squared = ((mask.points[:, None] - data.detectors[s].xy) ** 2).sum(axis=-1)
    sigma = np.exp(draws["sigma_coef"] @ [[1, 1], [0, 1]])[..., None, None]
    p = draws["g0"][:, None, None, None] * np.exp(-squared / (2 * sigma**2))
    east = mask.covariates["east"].to_numpy()
    density = np.exp(draws["density_coef"] @ [1 + 0 * east, east, s + 0 * east])

    def likelihood(y, sex):
        allowed = [sex != "m", sex != "f"]
        by_sex = (p**y * (1 - p) ** (5 - y)).prod(axis=-1)
        return np.einsum("ds,dsc->dc", draws["sex_probs"] * allowed, by_sex)

    def centre(y, sex):
        joint = density * likelihood(y, sex)
        return joint / joint.sum(axis=1, keepdims=True)

    y = np.zeros((data.n, 9))
    np.add.at(y, (data.records.animal, data.records.detector), data.records.count)
    animals = np.flatnonzero(data.stratum_index == s)
    seen = [centre(y[i], data.individuals["sex"][i]) for i in animals]
    return {
        "mask": mask,
        "hectares": mask.cell_area / 1e4,
        "density": density,
        "detection": 1 - likelihood(0 * y[0], None),
        "seen": np.reshape(seen, (len(animals), *density.shape)),
        "unseen": centre(0 * y[0], None),
        "missed": draws["N_stratum"][:, s] - len(animals),
    }


def test_effective_sampling_area_is_the_unweighted_integral_of_detection():
    area = cr.results.effective_sampling_area(*fits.sessions(), thin=THIN)
    expected = [plain(s)["detection"].sum(axis=1) * plain(s)["hectares"] for s in range(3)]
    np.testing.assert_allclose(flat(area), np.transpose(expected), rtol=1e-6)
    assert cr.summary(area).to_frame().loc["effective_sampling_area[autumn]", "unit"] == "ha"


@pytest.mark.parametrize(("s", "label"), list(enumerate(["spring", "autumn", "empty"])))
def test_maps(s, label, monkeypatch):
    monkeypatch.setattr("crmodels.results.expected._BLOCK", 5000)  # as on a large mask
    own = plain(s)
    centres = cr.results.activity_centres(*fits.sessions(), stratum=label, thin=THIN)
    probability, points = own["seen"].mean(axis=1), own["mask"].points
    np.testing.assert_allclose(centres["probability"], probability, atol=1e-7)
    np.testing.assert_allclose(centres["centre"], mean := probability @ points, rtol=0, atol=1e-4)
    variance = np.einsum("ac,acx->ax", probability, (points - mean[:, None]) ** 2)
    np.testing.assert_allclose(centres["centre_sd"], np.sqrt(variance), rtol=1e-5)

    surface = cr.results.density_surface(*fits.sessions(), stratum=label, thin=THIN)
    unseen = (own["missed"][:, None] * own["unseen"]).mean(axis=0) / own["hectares"]
    seen = probability.sum(axis=0) / own["hectares"]
    expected = {"seen": seen, "unseen": unseen, "realised": seen + unseen}
    expected |= {"expected": own["density"].mean(axis=0), "expected_sd": own["density"].std(axis=0)}
    expected["expected_median"] = np.median(own["density"], axis=0)
    for name, values in expected.items():
        np.testing.assert_allclose(surface[name], values, rtol=1e-6, atol=1e-6)
    np.testing.assert_array_equal(np.column_stack([surface.x, surface.y]), points)


def test_abundance_in_a_region():
    found = cr.results.region_abundance(*fits.sessions(), SQUARE, thin=THIN, random_seed=1)
    assert found.area == pytest.approx(3 * 3.0)
    for s in range(3):
        own = plain(s)
        x, y = (own["mask"].points - fits.ORIGIN).T
        inside = (x > -100) & (x < 50) & (y > -50) & (y < 150)
        expected = own["density"][:, inside].sum(axis=1) * own["hectares"]
        np.testing.assert_allclose(flat(found["N_expected_stratum"])[:, s], expected)
        q, q0 = own["seen"][..., inside].sum(axis=-1), own["unseen"][:, inside].sum(axis=1)
        mean = q.sum(axis=0) + own["missed"] * q0
        variance = (q * (1 - q)).sum(axis=0) + own["missed"] * q0 * (1 - q0)
        error = flat(found["N_stratum"])[:, s] - mean
        assert abs(error.sum()) < 4 * np.sqrt(variance.sum())
        assert abs((error**2 - variance).mean()) < 4 * (error**2).std() / np.sqrt(error.size)
    xr.testing.assert_allclose(found["density"], found["N_stratum"].sum("stratum") / 9)
    assert "9 ha; N counts the activity centres in the region" in repr(cr.summary(found))


def test_a_region_may_leave_out_a_session():
    region = {"spring": None, "autumn": lambda x, y: x < 0, "empty": lambda x, y: x < 0}
    fit, model = fits.sessions()
    found = cr.results.region_abundance(fit, model, region, thin=10)
    np.testing.assert_array_equal(found["N"], fit.posterior["N_stratum"][:, ::10, 0])
    assert np.isnan(cr.summary(found).to_frame().loc["density_stratum[autumn]", "median"])


@pytest.mark.parametrize("method", ["marginal", "augmented", "conditional"])
def test_the_whole_mask_gives_the_fit_back(method):
    fit, model = fits.one_session(method)
    posterior = compat.group(fit, "posterior").isel(draw=slice(None, None, 8))
    whole = cr.results.region_abundance(fit, model, thin=8)
    expected = posterior["psi"] * 250 if method == "augmented" else posterior["N_expected"]
    np.testing.assert_array_equal(whole["N"], posterior["N"])
    np.testing.assert_allclose(whole["N_expected"], expected)
    area = cr.results.effective_sampling_area(fit, model, thin=8)
    np.testing.assert_allclose(area, posterior["p_detect"] * 16)
    surface = cr.results.density_surface(fit, model, thin=8)
    np.testing.assert_allclose(surface["realised"].mean(), posterior["density"].mean())
    assert np.isnan(cr.summary(whole).to_frame().loc["N", "ess"]) == (method == "conditional")


@pytest.mark.parametrize("method", ["semi_complete", "augmented", "ordered", "count_prior"])
def test_every_formulation_reads_the_same_draws_alike(method):
    fit, marginal = fits.sessions()
    data, masks = marginal.crmodels.data, marginal.crmodels.observation.masks
    model = cr.scr(data, masks, sigma="~ sex", density="~ east + Session", method=method, M=500)
    posterior = compat.group(fit, "posterior").assign_attrs(method=method)
    same = compat.make_result({"posterior": posterior.assign(psi=posterior["N_expected"] / 500)})
    found, expected = (
        cr.results.region_abundance(*pair, SQUARE, thin=20, random_seed=1)
        for pair in ((same, model), (fit, marginal))
    )
    xr.testing.assert_allclose(found, expected)


def test_a_region_agrees_with_sampled_centres():
    fit, model = fits.one_session("augmented")
    posterior, edge = compat.group(fit, "posterior"), fits.ORIGIN[0] + 25
    counted = (posterior["z"] * (posterior["s"].sel(axis="x") < edge)).sum("animal")
    found = cr.results.region_abundance(fit, model, lambda x, y: x < edge, random_seed=1)["N"]
    for error in found - counted, (found - found.mean()) ** 2 - (counted - counted.mean()) ** 2:
        assert abs(error.mean()) < 4 * compat.arviz().mcse(error.to_dataset(name="x"))["x"]


def test_a_term_on_sampled_centres_is_not_ignored():
    fit, original = fits.one_session("augmented")
    data, masks = original.crmodels.data, original.crmodels.observation.masks
    with cr.scr(data, masks, method="augmented", M=250, priors={"g0": 0.3}) as model:
        pm.Normal("telemetry", model["s"][0], 10, observed=fits.ORIGIN)
    with pytest.raises(cr.ModelError, match="'telemetry'"):
        cr.results.activity_centres(fit, model)


def test_a_region_beyond_the_mask_is_warned_of():
    wide = np.array([(-350, -150), (250, -150), (250, 250), (-350, 250)]) + fits.ORIGIN
    with pytest.warns(cr.CRWarning, match="67% of its area"):
        cr.results.region_abundance(*fits.one_session(), wide, thin=100)


def test_errors():
    fit, model = fits.sessions()
    region, surface = cr.results.region_abundance, cr.results.density_surface
    for call, message in [
        (lambda: surface(fit, model), "spring, autumn, empty"),
        (lambda: surface(*fits.voles()), "needs a spatial model"),
        (lambda: surface(fits.one_session()[0], model), "the model that was sampled"),
        (lambda: surface(fit, model, thin=0), "thin must be"),
        (lambda: region(fit, model, SQUARE - fits.ORIGIN), "No cell"),
        (lambda: region(fit, model, [True, False]), "each of the mask's 256 cells"),
        (lambda: region(fit, model, np.ones(256, dtype=int)), "True or False"),
        (lambda: region(fit, model, {"spring": SQUARE}), "each session"),
    ]:
        with pytest.raises(cr.ModelError, match=message):
            call()
