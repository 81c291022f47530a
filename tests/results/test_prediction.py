from functools import cache

import numpy as np
import pandas as pd
import pytest

import crmodels as cr
from crmodels import compat
from crmodels.draws import flat
from crmodels.results import contrast, predict
from tests.reporting import fits

FORMULA = "~ thin * scale(cover) + soil + offset(log(effort))"


def draws_of(fit):
    return {name: flat(x) for name, x in compat.group(fit, "posterior").items()}


@cache
def plots():
    mice, rng = cr.datasets.load("simulated_mice"), np.random.default_rng(0)
    extra = {name: rng.uniform(1, 2, 48) for name in ("cover", "effort", "ha")}
    return mice.replace(strata=mice.strata.assign(soil=["clay", "sand"] * 24, **extra))


@cache
def rich(**options):
    return fits.sampled(cr.stratified(plots(), FORMULA, area="ha", **options), 400)


def near(draws, expected):
    """Whether independent draws have this mean, to four standard errors."""
    return abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(draws.size)


def test_new_rows_use_the_study_s_scaling_offsets_and_areas():
    fit, model = rich()
    new = pd.DataFrame({"thin": [True], "cover": 3.0, "soil": "sand", "effort": 2, "ha": 5}, ["A"])
    cover = (3 - plots().strata["cover"].mean()) / plots().strata["cover"].std()
    terms = ("Intercept", "thin", "scale(cover)", "soil[T.sand]", "thin:scale(cover)")
    assert model.coords["abundance_term"] == terms
    expected = 10 * np.exp(draws_of(fit)["abundance_coef"] @ [1, 1, cover, 1, cover])
    found = predict(fit, model, new, random_seed=1).sel(stratum="A")
    np.testing.assert_allclose(flat(found["N_expected"]), expected)
    np.testing.assert_allclose(flat(found["density_expected"]), expected / 5)
    np.testing.assert_allclose(found["density"], found["N"] / 5)
    assert near((flat(found["N"]) - expected) ** 2 / expected, 1)


def test_the_study_s_own_table_gives_the_fit_back():
    for fit, model in rich(), fits.mice():
        found = predict(fit, model, model.crmodels.data.strata)["N_expected"]
        np.testing.assert_allclose(found, fit.posterior["N_expected_stratum"])


@pytest.mark.long
@pytest.mark.slow
def test_a_free_total_implies_an_intercept():
    fit, model = rich(family="dcm", N_prior="jeffreys")
    draws, found = draws_of(fit), predict(fit, model, plots().strata)["N_expected"]
    means = draws["N_expected"][:, None] * draws["pi"]
    np.testing.assert_allclose(flat(found) * draws["stratum_noise"], means)
    # Jeffreys' prior on the total is a flat prior on the intercept: nearly the default model.
    tied, az = rich(family="dcm")[0].posterior["N_expected_stratum"], compat.arviz()
    both = [np.log(x).mean("stratum").to_dataset(name="x") for x in (found, tied)]
    error = np.hypot(*(float(az.mcse(x)["x"]) for x in both))
    assert abs(both[0]["x"].mean() - both[1]["x"].mean()) < 4 * error


def test_known_and_new_groups_and_the_noise_of_the_dcm():
    fit, model = fits.mice()
    draws = draws_of(fit)
    new = {"thin": [0] * 4, "year": 2, "block": ["2", "x", "x", "y"]}
    with pytest.raises(cr.ModelError, match="no block 'x'.*new_groups=True"):
        predict(fit, model, new)
    found = predict(fit, model, new, new_groups=True, random_seed=1)
    mean = flat(found["N_expected"])
    effects = np.log(mean) - (draws["abundance_coef"] @ [1, 0, 1, 0, 0])[:, None]
    np.testing.assert_allclose(effects[:, 0], draws["block_effect"][:, 1], atol=1e-12)
    np.testing.assert_array_equal(effects[:, 1], effects[:, 2])
    x, y = (effects[:, [1, 3]] / draws["block_sd"][:, None]).T
    assert near(x, 0) and near(x**2, 1) and near(x * y, 0)
    residual = (flat(found["N"]) - mean) / np.sqrt(mean + mean**2 / draws["dispersion"][:, None])
    assert near(residual, 0) and near(residual**2, 1) and near(residual[:, 1] * residual[:, 2], 0)


def test_a_contrast_averages_over_the_study():
    fit, model = rich()
    strata, beta = plots().strata, draws_of(fit)["abundance_coef"]
    cover = (strata["cover"] - strata["cover"].mean()) / strata["cover"].std()
    means = []
    for thin in 1, 0:
        design = np.array(
            [
                [1, thin, c, s == "sand", thin * c]
                for c, s in zip(cover, strata["soil"], strict=True)
            ]
        )
        means.append((np.exp(beta @ design.T) * (strata["ha"] * strata["effort"]).values).mean(1))
    found = contrast(fit, model, {"thin": 1}, {"thin": 0})
    np.testing.assert_allclose(flat(found["ratio"]), means[0] / means[1])
    np.testing.assert_allclose(flat(found["difference"]), means[0] - means[1])
    np.testing.assert_allclose(
        found["density_difference"], found["difference"] / strata["ha"].mean()
    )
    assert list(cr.summary(found).to_frame().index) == list(found)


def test_a_simple_ratio_is_the_exponential_of_an_effect():
    fit, model = fits.mice()
    draws = draws_of(fit)
    ratio = contrast(fit, model, {"thin": 1, "block": 3}, {"thin": 0, "block": 1})["ratio"]
    expected = draws["abundance_coef"][:, 1] + draws["block_effect"] @ [-1, 0, 1]
    np.testing.assert_allclose(flat(ratio), np.exp(expected))


def test_spatial_models_predict_density():
    fit, model = fits.sessions()
    beta = draws_of(fit)["density_coef"]
    new, density = {"east": 0.5, "Session": 1, "size": 4.0}, np.exp(beta @ [1, 0.5, 1])
    found = predict(fit, model, new)
    assert list(found) == ["density_expected"]
    np.testing.assert_allclose(flat(found["density_expected"])[:, 0], density)
    found = predict(fit, model, new, area="size")
    np.testing.assert_allclose(flat(found["N_expected"])[:, 0], 4 * density)
    control = contrast(fit, model, {"east": 1}, {"east": 0})["control"]
    hectares = [mask.area / 1e4 for mask in model.crmodels.observation.masks]
    expected = np.exp(beta @ [[1, 1, 1], [0, 0, 0], [0, 1, 2]]) @ hectares / 3
    np.testing.assert_allclose(flat(control), expected)


def test_a_term_that_depends_on_all_rows_keeps_the_studys_values():
    fit, model = fits.sampled(cr.stratified(plots(), "~ I(cover - np.mean(cover))"), 10)
    expected = np.exp(draws_of(fit)["abundance_coef"] @ [1, 5 - plots().strata["cover"].mean()])
    found = predict(fit, model, {"cover": [5.0]})["N_expected"]
    np.testing.assert_allclose(flat(found)[:, 0], expected)


def test_errors():
    mice, good = fits.mice(), {"thin": 1, "year": 2, "block": 1}
    row = {"thin": 1, "cover": 1, "soil": "clay", "effort": 1, "ha": 1}
    other = cr.stratified(plots(), FORMULA.replace("log(effort)", "effort"), area="ha")
    for call, message in [
        (lambda: predict(*mice, good | {"year": 5}), "level that the study did not have"),
        (lambda: predict(*mice, good | {"year": 2.5}), "level that the study did not have"),
        (lambda: predict(*mice, good | {"thin": "yes"}), "is a number"),
        (lambda: predict(*mice, good | {"thin": np.nan}), "missing"),
        (lambda: predict(*mice, good | {"thin": 500}), "1e15"),
        (lambda: predict(*mice, {"thin": 1, "year": 2}), "lack the column 'block'"),
        (lambda: predict(*mice, good, area="ha"), "without areas"),
        (lambda: predict(*mice, {"thin": []}), "at least one row"),
        (lambda: predict(*rich(), row | {"soil": "peat"}), "no soil 'peat'"),
        (lambda: predict(*rich(), row | {"ha": 0}), "positive area"),
        (lambda: predict(rich()[0], other, row), "another abundance formula"),
        (lambda: predict(*fits.voles(), good), "no formula for abundance"),
        (lambda: contrast(*mice, {"unit": 1}, {"unit": 2}), "no covariate 'unit'"),
        (lambda: contrast(*mice, {"thin": 1}, {"year": 2}), "the same covariates"),
        (lambda: contrast(*mice, {"block": 9}, {"block": 2}), "no block 9"),
    ]:
        with pytest.raises(cr.ModelError, match=message):
            call()
