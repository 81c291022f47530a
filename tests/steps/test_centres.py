"""Continuous activity centres, and terms that users add on single animals."""

import numpy as np
import pymc as pm
import pytest

import crmodels as cr
from crmodels.steps import CollapsedMove
from crmodels.steps.base import PointFunction
from tests.exact import assert_matches, assert_mean
from tests.steps.habitats import DETECTORS, MASKS, build, collar, counts, exact

QUIET = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def assert_exact(posterior, expected):
    assert_matches(posterior["N"], expected)
    assert_mean(posterior["sigma"], expected.means["sigma"], least_ess=400)
    x = posterior["s"].sel(axis="x")
    # The exact SD: on coarse cells, no draw need leave the likeliest.
    sd = np.sqrt(expected.means["x2"] - expected.means["x"] ** 2)
    assert_mean(x[..., 0], expected.means["x"], sd, least_ess=400)
    assert_mean(x[..., 1] < 1.5, expected.means["west"], least_ess=400)


@pytest.mark.parametrize(
    ("mask", "options"),
    [
        ("river", {"method": "count_prior"}),
        slow("coarse", {"method": "count_prior"}),
        slow("scattered", {"method": "count_prior"}),
        slow("coarse", {"method": "augmented"}),
        slow("river", {"method": "ordered"}),
        slow("scattered", {"method": "count_prior", "engine": "dense"}),
    ],
)
def test_continuous_centres_have_the_exact_posterior(mask, options):
    fit = cr.sample(
        build(mask, centres="continuous", **options), 1500, tune=300, check=False, **QUIET
    )
    assert_exact(fit.posterior, exact(mask))


def test_the_masks_tell_continuous_centres_from_cells_and_need_the_river_crossed():
    assert abs(exact("coarse").means["sigma"] - exact("coarse", False).means["sigma"]) > 0.03
    assert 0.2 < exact("river").means["west"] < 0.8


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("mask", ["coarse", "river", "scattered"])
def test_centres_on_cells_without_the_collapsed_move(mask):
    fit = cr.sample(build(mask, method="count_prior"), 3000, collapse=False, check=False, **QUIET)
    assert_exact(fit.posterior, exact(mask, False))


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"explicit_N": True}, {"method": "conditional_effects"}])
def test_continuous_centres_for_the_seen_alone(options):
    """These sum p* over the cells, as King et al. and Hooten et al. do, so the mask is fine."""
    model = build("fine", **{"method": "semi_complete", "centres": "continuous"} | options)
    fit = cr.sample(model, 2500, tune=300, check=False, **QUIET)
    if "method" in options:
        fit = cr.pprb(fit, model, random_seed=1, progressbar=False, check=False)
    assert_exact(fit.posterior, exact("coarse"))


@pytest.fixture(scope="module")
def collared():
    model = collar(build("coarse", method="count_prior", centres="continuous"))
    return model, cr.sample(model, 1500, tune=300, check=False, **QUIET)


def test_a_collared_animal_mixes_and_informs_sigma(collared):
    model, fit = collared
    assert_exact(fit.posterior, exact("coarse", has_collar=True))
    assert (np.diff(fit.posterior["s"][..., 0, 0], axis=1) != 0).mean() > 0.7
    assert "animal_mixing" not in cr.diagnose(fit, model).codes


def test_an_animal_that_does_not_mix_is_found(collared):
    model, fit = collared
    groups = cr.compat.groups(fit)

    def findings(posterior):
        changed = cr.compat.make_result(groups | {"posterior": posterior}, fit.attrs)
        return [x for x in cr.diagnose(changed, model) if x.code == "animal_mixing"]

    stuck = groups["posterior"].copy(deep=True)
    stuck["s"].values[:, :, 3] = stuck["s"].values[:, np.arange(1500) // 100 * 100, 3]
    (found,) = findings(stuck)
    assert found.serious and f"animal {stuck['animal'].item(3)} " in found.message
    (found,) = findings(stuck.drop_vars("s"))
    assert not found.serious and "without s" in found.message


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("centres", ["cells", "continuous"])
def test_a_collar_under_a_bare_pm_sample(centres):
    model = collar(build("scattered", method="augmented", centres=centres))
    fit = pm.sample(8000, tune=500, model=model, compile_kwargs={"mode": "NUMBA"}, **QUIET)
    assert_exact(fit.posterior, exact("scattered", centres == "continuous", True))


@pytest.mark.slow
def test_a_collar_on_coarse_cells_points_to_continuous_centres():
    model = collar(build("coarse", method="count_prior"))
    findings = cr.diagnose(cr.sample(model, 300, tune=300, check=False, **QUIET), model)
    assert any(x.serious and "centres='continuous'" in x.remedy for x in findings)


@pytest.mark.slow
def test_a_coarse_mask_is_serious_only_where_p_star_is_in_the_posterior():
    for method, is_serious in ("count_prior", False), ("semi_complete", True):
        model = build("coarse", method=method, centres="continuous")
        findings = cr.diagnose(cr.sample(model, 300, tune=300, check=False, **QUIET), model)
        assert [x.serious for x in findings if x.code == "coarse_mask"] == [is_serious]


@pytest.mark.parametrize("engine", ["kernel", "dense"])
def test_the_likelihood_at_a_continuous_centre(engine):
    """On cells that are not square, far from the origin."""
    shift, y = np.array([512_345.0, 5_123_456.0]), counts()
    data = cr.Captures.from_spatial(y, 100 * DETECTORS + shift, occasions=4)
    mask = cr.Mask.rectangle(shift[0] + (-200, 510), shift[1] + (-200, 430), spacing=150)
    model = cr.scr(data, mask, method="semi_complete", centres="continuous", engine=engine)
    rng, point = np.random.default_rng(1), model.initial_point()
    point["cell"] = rng.integers(len(mask), size=len(y))
    point["cell_x"], point["cell_y"] = within = rng.uniform(-0.5, 0.5, (2, len(y)))
    graphs = [model[name] for name in ("s", "g0", "sigma")] + [model.crmodels.latent.log_likelihood]
    s, g0, sigma, found = PointFunction(model, graphs, interpreted=True)(point)
    np.testing.assert_allclose(s - mask.points[point["cell"]], within.T * (710 / 5, 630 / 4))
    g = g0 * np.exp(-((s[:, None] - data.detectors[0].xy) ** 2).sum(axis=2) / (2 * sigma**2))
    np.testing.assert_allclose(found, (y * np.log(g) + (4 - y) * np.log1p(-g)).sum(1), rtol=1e-9)


def test_what_cannot_have_continuous_centres_says_so():
    with pytest.raises(cr.ModelError, match="has none to be continuous"):
        build("coarse", centres="continuous")
    with pytest.raises(cr.ModelError, match="centres"):
        build("coarse", method="augmented", centres="exact")
    with pytest.raises(cr.ModelError, match="no collapsed move"):
        CollapsedMove(model=build("coarse", method="augmented", centres="continuous"))


@pytest.mark.slow
def test_a_collared_animal_that_was_never_caught_can_change_its_class_and_session():
    """Its centre is held at one place, where the odds of both follow from the chance of a miss."""
    y, place = counts(), np.array([3.8, 1.0])
    data = cr.Captures.from_spatial(y, DETECTORS, occasions=4, stratum=np.arange(len(y)) % 2)
    priors = {"g0": 0.3, "sigma": 0.5, "sigma_gap": 0.5, "class_probs": [0.4, 0.6]}
    options = {"method": "count_prior", "M": 60, "centres": "continuous", "priors": priors}
    with cr.scr(data, MASKS["coarse"], sigma="~ h2", **options) as model:
        pm.Potential("alive", pm.math.switch(model["z"][data.n], 0, -np.inf))
        pm.Normal("fix", model["s"][data.n], 0.003, observed=place)
    posterior = cr.sample(model, 2000, tune=500, check=False, **QUIET).posterior
    d2, sigma = ((DETECTORS - place) ** 2).sum(axis=1), 0.5 * np.exp([[0], [0.5]])
    weights = [0.4, 0.6] * ((1 - 0.3 * np.exp(-d2 / (2 * sigma**2))) ** 4).prod(axis=1)
    assert_mean(posterior["category"][..., data.n], weights[1] / weights.sum(), least_ess=300)
    assert_mean(posterior["g"][..., data.n], 0.5, least_ess=300)


def test_the_cells_of_a_rectangle_one_cell_thick():
    data = cr.Captures.from_spatial(counts()[:2], DETECTORS, occasions=4)
    options = {"method": "semi_complete", "centres": "continuous"}
    for limits, sides in (((-2, 6), (0, 0.8)), (2, 0.8)), (((0, 0.8), (-2, 4)), (0.8, 2)):
        model = cr.scr(data, cr.Mask.rectangle(*limits, spacing=2), **options)
        np.testing.assert_allclose(model.crmodels.observation.cell_sides, [sides])
    with pytest.raises(cr.ModelError, match="one cell"):
        cr.scr(data, cr.Mask.rectangle((-2, 6), (-1, 3), spacing=10), **options)
