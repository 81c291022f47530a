"""The checks of a mask, against posteriors by quadrature in plain NumPy, on simulated studies."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp, softmax

import crmodels as cr
from crmodels import compat
from crmodels.builders.default_mask import _estimate, default_masks
from crmodels.kernels.spatial import engines
from crmodels.observation.spatial import better_masks, mask_checks
from crmodels.observation.spatial.detection import as_detection
from tests.checking.examples import as_fit, fit

T = 8
SHAPES = {
    "halfnormal": lambda d: np.exp(-(d**2) / 2),
    "exponential": lambda d: np.exp(-d),
    "hazard_rate": lambda d: -np.expm1(-(d**-3.5)),
}


def grid(side, spacing=50.0):
    return spacing * np.array([(x, y) for x in range(side) for y in range(side)])


def captures(rng, xy, N, g0, sigma, shape="halfnormal", reach=400):
    centres = rng.uniform(xy.min(axis=0) - reach, xy.max(axis=0) + reach, (N, 2))
    y = rng.binomial(T, g0 * SHAPES[shape](cdist(centres, xy) / sigma))
    return y[y.any(axis=1)]


def quadrature(y, xy, points, cell_area, shape, g0, sigma):
    """Draws of g0 and sigma under flat priors on their grids, and the mean of log density."""
    distance, pairs = cdist(xy, points), np.array([(g, s) for g in g0 for s in sigma])
    log_posterior, log_area = [], []
    for g, s in pairs:
        p = np.maximum(g * SHAPES[shape](distance / s), 1e-300)
        missed = T * np.log1p(-p).sum(axis=0)
        area = -np.expm1(missed).sum()
        histories = logsumexp(y @ (np.log(p) - np.log1p(-p)) + missed, axis=1)
        log_posterior.append(histories.sum() - len(y) * np.log(area))
        log_area.append(np.log(area * cell_area))
    weights = softmax(log_posterior)
    draws = np.random.default_rng(1).choice(pairs, 256, p=weights)
    return {"g0": draws[:, 0], "sigma": draws[:, 1]}, np.log(len(y)) - weights @ log_area


def as_checked(model, idata):
    return model.crmodels.observation, model.crmodels.values(compat.group(idata, "posterior"))


def codes(checked):
    return [
        x.code for check in (mask_checks.buffer, mask_checks.resolution) for x in check(*checked)
    ]


def exact(y, xy, mask, shape="halfnormal", g0=(0.1, 0.35), sigma=(38, 68)):
    ranges = np.linspace(*g0, 16), np.linspace(*sigma, 16)
    return quadrature(y, xy, mask.points, mask.cell_area, shape, *ranges)


SITE = grid(3)
Y = captures(np.random.default_rng(1), SITE, 1500, 0.2, 50)
ONE_SITE = cr.Captures.from_spatial(Y, SITE, occasions=T)


@pytest.mark.parametrize(
    "mask",
    [
        cr.Mask.around(ONE_SITE, 110, 25),
        cr.Mask.rectangle((-60, 400), (-300, 400), 27),
    ],
    ids=["all round", "one side"],
)
def test_the_shift_is_the_real_error_of_a_narrow_buffer(mask):
    draws, log_density = exact(Y, SITE, mask)
    error = exact(Y, SITE, cr.Mask.around(ONE_SITE, 350, 25))[1] - log_density
    model = cr.scr(ONE_SITE, mask)
    checked = as_checked(model, as_fit(model, **draws))
    assert error < -0.04
    assert mask_checks.buffer_shift(*checked).size == pytest.approx(error, rel=0.3)
    assert codes(checked) == ["buffer"]


@pytest.mark.parametrize("layout", ["sessions", "clusters"])
@pytest.mark.parametrize(("buffer", "expected"), [(100, ["buffer"]), (250, [])])
def test_distant_sites_in_one_mask_do_not_dilute_it(layout, buffer, expected):
    sites, site = {s: SITE + np.array([2000 * s, 0]) for s in range(36)}, np.arange(len(Y)) % 36
    if layout == "sessions":
        data = cr.Captures.from_spatial(Y, sites, occasions=T, stratum=site)
    else:
        y = np.zeros((len(Y), 36, 9), dtype=int)
        y[np.arange(len(Y)), site] = Y
        data = cr.Captures.from_spatial(y.reshape(len(Y), -1), np.vstack([*sites.values()]), T)
    model = cr.scr(data, cr.Mask.around(data, buffer, 40))
    draws = exact(Y, SITE, cr.Mask.around(ONE_SITE, buffer, 40))[0]
    assert [
        x.code for x in mask_checks.buffer(*as_checked(model, as_fit(model, **draws)))
    ] == expected


@pytest.mark.slow
def test_the_exponential_needs_finer_cells_than_its_sigma():
    xy = grid(5)
    y = captures(np.random.default_rng(3), xy, 900, 0.5, 15, "exponential", reach=150)
    data = cr.Captures.from_spatial(y, xy, occasions=T)
    aligned = cr.Mask.rectangle((-137.5, 337.5), (-137.5, 337.5), 25)
    for mask, expected in (aligned, ["coarse_mask"]), (None, []):
        model = cr.scr(data, mask, detection="exponential")
        own = model.crmodels.observation.masks[0]
        draws = exact(y, xy, own, "exponential", (0.25, 0.65), (13, 19))[0]
        assert (draws["g0"].mean() < 0.4) == bool(expected)
        assert codes(as_checked(model, as_fit(model, **draws))) == expected


def test_pieces_give_the_same_integrals_when_the_whole_is_too_large(monkeypatch):
    mask = cr.Mask.around(ONE_SITE, 110, 25)
    parts = cr.scr(ONE_SITE, mask, density="~ x").crmodels
    assert parts.observation.cell_design.shape[1] == 2
    values = {"g0": np.r_[0.2], "sigma": np.r_[50.0], "density_coef": np.array([[0.0, 3e-3]])}
    vectors = parts.observation.vector_at({k: x[0] for k, x in values.items()})[None]
    cells = better_masks.widened(mask, SITE, 50)
    weight = np.exp(vectors[0, -1] * parts.observation.cell_design[:, -1])
    seen = 1 - ((1 - 0.2 * SHAPES["halfnormal"](cdist(cells.points, SITE) / 50)) ** T).prod(axis=1)
    whole = better_masks.integrals(parts.observation, values, vectors, [cells])
    assert np.exp(whole[1]).item() == pytest.approx(seen @ weight[cells.source] / weight.sum())

    def refuse(plans, dense):
        engines.refuse_above(plans[0].position.size, len(mask), "cells")

    monkeypatch.setattr("crmodels.observation.spatial.model.check_size", refuse)
    for a, b in zip(
        whole, better_masks.integrals(parts.observation, values, vectors, [cells]), strict=True
    ):
        np.testing.assert_allclose(a, b, atol=1e-6)


def test_a_wider_mask_continues_the_lattice_and_stops_at_the_habitat():
    stretched = cr.Mask.rectangle((-60, 163), (-60, 190), 27)
    points = better_masks.widened(stretched, SITE, 50).points
    cells = (points - points[0]) / [223 / 8, 250 / 9]
    np.testing.assert_allclose(cells, np.round(cells), atol=1e-9)
    assert len(np.unique(np.round(cells), axis=0)) == len(points) > 4 * len(stretched)
    shore = cr.Mask.around(ONE_SITE, 100, 20, habitat=[(-20, -900), (900, 0), (-20, 900)])
    beyond = better_masks.widened(shore, SITE, 50).points
    assert beyond[:, 0].max() > 300
    assert not ((beyond[:, 0] < -20) & (np.abs(beyond[:, 1] - 50) < 100)).any()


def two_classes():
    rng, xy = np.random.default_rng(1), grid(5)
    small, large = captures(rng, xy, 2500, 0.4, 18), captures(rng, xy, 60, 0.05, 90)
    sex = {"sex": ["f"] * len(small) + ["m"] * len(large)}
    return cr.Captures.from_spatial(np.vstack([small, large]), xy, occasions=T, individuals=sex)


@pytest.mark.slow
def test_each_class_of_animal_needs_its_own_buffer_and_grain():
    data, formulas, families = two_classes(), {"sigma": "~ sex"}, {"sex": "categorical"}
    # The first has room for the small class alone, and the second grain for the large alone.
    for size, expected in ((100, 15), "buffer"), ((400, 40), "coarse_mask"):
        model = cr.scr(data, cr.Mask.around(data, *size), covariates=families, **formulas)
        assert expected in codes(as_checked(model, fit(model, draws=100, tune=150, chains=1)))


def test_the_default_mask_suits_both_classes():
    data, formulas, families = two_classes(), {"sigma": "~ sex"}, {"sex": "categorical"}
    (mask,) = default_masks(data, as_detection("halfnormal"), "proximity", None, formulas, families)
    assert better_masks.narrowest_buffer(mask, grid(5)) > 4 * 90
    assert mask.spacing < 18


@pytest.mark.slow
def test_a_long_tail_needs_a_wide_buffer_and_gets_it_by_default():
    xy = grid(4)
    y = captures(np.random.default_rng(1), xy, 8000, 0.2, 40, "hazard_rate", reach=1500)
    data, rng = cr.Captures.from_spatial(y, xy, occasions=T), np.random.default_rng(1)
    for mask, expected in (cr.Mask.around(data, 160, 25), ["buffer"]), (None, []):
        model = cr.scr(data, mask, detection="hazard_rate")
        # A normal approximation stands in for the posterior.
        mode, root = _estimate(model.crmodels.observation, {})
        logit, *logs = mode[:, None] + root @ rng.normal(size=(len(mode), 64))
        draws = dict(zip(("sigma", "z_shape"), np.exp(logs), strict=True))
        assert codes(as_checked(model, as_fit(model, g0=expit(logit), **draws))) == expected


def test_whole_cells_that_misstate_a_narrow_habitat_are_found_and_not_the_default():
    rng, line = np.random.default_rng(1), np.array([(60.0 * i, 0.0) for i in range(20)])
    strip = [(-400, -40), (1540, -40), (1540, 40), (-400, 40)]
    centres = rng.uniform(strip[0], strip[2], (160, 2))
    y = rng.binomial(T, 0.2 * SHAPES["halfnormal"](cdist(centres, line) / 50))
    data = cr.Captures.from_spatial(y := y[y.any(axis=1)], line, occasions=T)
    _, right = exact(y, line, cr.Mask.rectangle((-400, 1540), (-40, 40), 10))

    def checked(mask):
        values, log_density = exact(y, line, mask)
        return (cr.scr(data, mask).crmodels.observation, values), right - log_density

    for mask in cr.Mask.around(data, 300, 30, habitat=strip), cr.Mask.from_polygon(strip, 15):
        own, error = checked(mask)
        assert codes(own) == ["coarse_mask"]
        assert mask_checks.outline_shift(*own).size == pytest.approx(error, abs=0.02)
    own, error = checked(cr.Mask.around(data, habitat=strip))
    assert abs(error) < 0.02 and codes(own) == []
