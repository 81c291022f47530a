"""Spatial likelihoods against enumeration, and the simulator against them."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import crmodels as cr
from tests.likelihood import (
    DETECTORS,
    MASK,
    all_histories,
    assert_frequencies,
    grid_study,
    log_marginal,
    logp_and_gradient,
    probabilities,
    quietly,
)

DISTANCE = np.linalg.norm(DETECTORS[:, None] - MASK.points, axis=2)
USAGE, BAIT = np.array([[1, 2, 1], [2, 1, 0], [0, 1, 1.0]]), np.array([0.0, 1.0, -1.0])
SHAPES = {
    "halfnormal": lambda r: np.exp(-(r**2) / 2),
    "exponential": lambda r: np.exp(-r),
    "hazard_rate": lambda r: -np.expm1(-(r**-3.0)),
}


def hazard(detection, intercept, sigma):
    """At (detector, cell), from the intercept on its link scale."""
    if detection == "logit_quadratic":
        return -special.log_expit(DISTANCE**2 / (2 * sigma**2) - intercept)
    if detection in SHAPES:
        return -np.log1p(-special.expit(intercept) * SHAPES[detection](DISTANCE / sigma))
    return np.exp(intercept) * SHAPES[detection.removeprefix("hazard_")](DISTANCE / sigma)


def given_cell(y, kind, hazard_of, usage=USAGE, occasions=3):
    """The chance of an (occasion, detector) history at each cell, as secr defines it."""
    chance, here, previous = 1.0, np.zeros((3, 1)), 0
    for t in range(occasions):
        h, effort, count = (
            hazard_of(t, here.max(), previous, here),
            usage[:, t, None],
            y[t, :, None],
        )
        if kind == "multi":
            H = (effort * h).sum(axis=0)
            share = (count * effort * h).sum(axis=0) / H
            chance = chance * (-np.expm1(-H) * share if count.any() else np.exp(-H))
        else:
            law = {
                "proximity": stats.bernoulli(-np.expm1(-effort * h)),
                "poisson": stats.poisson(effort * h),
                "binomial": stats.binom(effort.round().astype(int), -np.expm1(-h)),
            }[kind]
            chance = chance * law.pmf(count).prod(axis=0)
        here, previous = np.maximum(here, count > 0), count.any()
    return chance


def possible(kind):
    free = all_histories(7, most=2 if kind in ("binomial", "poisson") else 1)
    y = np.zeros((len(free), 3, 3), dtype=int)
    y[:, USAGE.T > 0] = free
    if kind == "multi":
        return y[y.sum(axis=2).max(axis=1) <= 1]
    return y[(y <= USAGE.T).all(axis=(1, 2))] if kind == "binomial" else y


def build(y, kind, usage=USAGE, lost=None, individuals=None, mask=MASK, **options):
    detectors = pd.DataFrame({"x": DETECTORS[:, 0], "y": DETECTORS[:, 1], "bait": BAIT})
    is_count = kind in ("poisson", "binomial")
    data = cr.Captures.from_spatial(
        y, detectors, usage=usage, lost=lost, individuals=individuals,
        detector_type="count" if is_count else kind,
    )  # fmt: skip
    return quietly(cr.scr, data, mask, counts=kind if is_count else None, **options)


KINDS = ["proximity", "multi", "binomial", "poisson"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "detection", [*SHAPES, *(f"hazard_{x}" for x in SHAPES), "logit_quadratic"]
)
def test_each_detection_function(kind, detection):
    y = possible(kind)[:: len(possible(kind)) // 6]
    usage = USAGE * (1 if kind == "binomial" else 0.75)
    model = build(y, kind, usage, detection=detection)
    values = {"g0": special.expit(-1), "lambda0": np.exp(-1), "sigma": 25, "z_shape": 3}
    each, _, miss = probabilities(model, **values)
    h = hazard(detection, -1, 25)
    expected = [given_cell(x, kind, lambda *_: h, usage).mean() for x in [*y, 0 * y[0]]]
    np.testing.assert_allclose(np.r_[np.exp(each), miss], expected, rtol=1e-8)


RICH = {"g0": "~ Time + bk + B + bait", "sigma": "~ b + h2", "density": "~ x"}
RICH_VALUES = {
    "g0_coef": [-0.5, -0.2, 0.8, -0.4, 0.3],
    "sigma_coef": [3.0, -0.2],
    "sigma_gap": 0.6,
    "class_probs": [0.6, 0.4],
    "density_coef": [0.0, 0.01],
}


def rich_chance(y, kind, **options):
    weights = special.softmax(0.01 * MASK.points[:, 0])

    def of_class(second):
        return lambda t, b, B, here: hazard(
            "halfnormal",
            -0.5 - 0.2 * t + 0.8 * here - 0.4 * B + 0.3 * BAIT[:, None],
            np.exp(3 - 0.2 * b + 0.6 * second),
        )

    return sum(
        w * given_cell(y, kind, of_class(c), **options) @ weights for c, w in enumerate([0.6, 0.4])
    )


@pytest.mark.parametrize("kind", KINDS)
def test_formulas_sum_to_one_and_match_the_simulator(kind):
    y = possible(kind)
    model = build(y, kind, **RICH)
    each, detect, miss = probabilities(model, **RICH_VALUES)
    some = slice(None, None, len(y) // 8)
    np.testing.assert_allclose(np.exp(each[some]), [rich_chance(x, kind) for x in y[some]], 1e-8)
    assert detect[0] + miss[0] == pytest.approx(1, abs=1e-9)
    rest = detect[0] - np.exp(each).sum()  # Poisson counts above two
    assert rest == pytest.approx(0, abs=1e-9) if kind != "poisson" else 0 < rest < 0.2

    study = model.crmodels.observation.simulate(RICH_VALUES, [30_000], np.random.default_rng(1))
    drawn = np.zeros((30_000, 3, 3), dtype=int)
    drawn[study.data.records[:3]] = study.data.records.count
    index = {x.tobytes(): i for i, x in enumerate([0 * y[0], *y])}
    counts = np.bincount(
        [index.get(x.tobytes(), len(index)) for x in drawn], minlength=len(index) + 1
    )
    assert_frequencies(counts, np.r_[miss, np.exp(each), max(rest, 0)])


@pytest.mark.parametrize("kind", KINDS)
def test_a_death_ends_exposure(kind):
    y = np.zeros((4, 3, 3), dtype=int)
    y[:, 0, 0] = y[1:, 1, 1] = y[3, 2, 0] = 1
    model = build(y, kind, lost=[True, True, False, False], **RICH)
    expected = [rich_chance(x, kind, occasions=t) for x, t in zip(y, [1, 2, 3, 3], strict=True)]
    np.testing.assert_allclose(np.exp(probabilities(model, **RICH_VALUES)[0]), expected, 1e-8)


def test_a_class_that_is_sometimes_unknown():
    y, sex = possible("proximity")[[3, 20, 20, 77]], ["f", "m", None, None]
    model = build(y, "proximity", individuals=pd.DataFrame({"sex": sex}), sigma="~ sex")
    each, _, miss = probabilities(model, g0=0.5, sigma_coef=np.log([20, 2]), sex_probs=[0.7, 0.3])

    def chance(history, level):
        options = [("f", 0.7, hazard("halfnormal", 0, 20)), ("m", 0.3, hazard("halfnormal", 0, 40))]
        return sum(
            share * given_cell(history, "proximity", lambda *_, h=h: h).mean()
            for own, share, h in options
            if level in (None, own)
        )

    expected = list(map(chance, [*y, 0 * y[0]], [*sex, None]))
    np.testing.assert_allclose(np.r_[np.exp(each), miss], expected, rtol=1e-8)


@pytest.mark.parametrize("kind", ["proximity", "multi", "binomial"])
def test_totals_over_occasions_sum_to_one(kind):
    y = all_histories(3, most=2)
    y = y[y.sum(axis=1) <= 2] if kind == "multi" else y
    detector_type = "count" if kind == "binomial" else kind
    data = cr.Captures.from_spatial(y, DETECTORS, occasions=2, detector_type=detector_type)
    model = cr.scr(data, MASK, counts=kind if kind == "binomial" else None)
    each, _, miss = probabilities(model, g0=0.4, sigma=30)
    assert np.exp(each).sum() + miss[0] == pytest.approx(1, abs=1e-9)


def test_a_function_of_the_users_own():
    def annulus(distance, g0, sigma, radius):
        return g0 * pt.exp(-((distance - radius) ** 2) / (2 * sigma**2))

    y = possible("multi")[::9]
    model = build(y, "multi", detection=annulus, priors={"radius": 15.0})
    h = -np.log1p(-0.3 * np.exp(-((DISTANCE - 15) ** 2) / 800))
    expected = [given_cell(x, "multi", lambda *_: h).mean() for x in y]
    each = probabilities(model, g0=0.3, sigma=20, radius=15)[0]
    np.testing.assert_allclose(np.exp(each), expected, rtol=1e-9)
    assert np.isfinite(logp_and_gradient(model)(-1.0, 3.0)[1]).all()


def test_sessions_have_their_own_detectors_occasions_and_masks():
    wide = cr.Mask.rectangle((-100, 140), (-60, 100), spacing=20)
    records = pd.DataFrame(
        [
            ("a", "1", 1, "1"),
            ("a", "1", 2, "2"),
            ("a", "2", 1, "3"),
            ("c", "3", 3, "1"),
            ("c", "3", 1, "2"),
        ],
        columns=["session", "individual", "occasion", "detector"],
    )
    data = cr.Captures.from_frame(
        records,
        stratum="session",
        strata=pd.DataFrame({"wet": [0.0, 1.0, 2.0]}, index=list("abc")),
        detectors=[DETECTORS, DETECTORS, DETECTORS[:2] + 5],
        occasions=[2, 2, 3],
        detector_type="proximity",
    )
    model = cr.scr(data, [MASK, MASK, wide], sigma="~ wet", density="~ Session")
    each, _, miss = probabilities(model, g0=0.3, sigma_coef=[3.0, 0.2])

    def alone(y, detectors, mask, sigma):
        own = cr.Captures.from_spatial(np.array(y), detectors, detector_type="proximity")
        return probabilities(quietly(cr.scr, own, mask), g0=0.3, sigma=sigma)

    first = [[[1, 0, 0], [0, 1, 0]], [[0, 0, 1], [0, 0, 0]]]
    a, b = (alone(first, DETECTORS, MASK, np.exp(x)) for x in (3.0, 3.2))
    c = alone([[[0, 1], [0, 0], [1, 0]]], DETECTORS[:2] + 5, wide, np.exp(3.4))
    np.testing.assert_allclose(np.r_[each, miss], np.r_[a[0], c[0], a[2], b[2], c[2]], rtol=1e-9)


@pytest.mark.slow
@settings(derandomize=True, max_examples=10, deadline=None)
@given(seed=st.integers(0, 999), in_km=st.booleans(), origin=st.sampled_from([0, 6.1e6]))
def test_order_origin_and_unit_do_not_matter(seed, in_km, origin):
    """The default priors and the default mask are part of what must not change."""
    base, rng = grid_study(4, 30, seed=2)[0], np.random.default_rng(seed)
    y = np.zeros((base.n, 16), dtype=int)
    np.add.at(y, (base.records.animal, base.records.detector), base.records.count)
    session = np.array(list("abc"))[np.arange(base.n) % 3]

    def posterior(animals, detectors, sessions, shift, scale):
        data = cr.Captures.from_spatial(
            y[animals][:, detectors],
            (base.detectors[0].xy[detectors] * 100 + shift) / scale,
            occasions=5,
            units="km" if scale > 1 else "m",
            stratum=session[animals],
            strata=pd.DataFrame({"wet": [0.0, 1.0, 3.0]}, index=list("abc")).iloc[sessions],
        )
        model = cr.scr(data, density="~ wet")
        return logp_and_gradient(model)(-1.0, np.log(55 / scale), [0.5, 0.2])

    expected = posterior(slice(None), slice(None), slice(None), 0, 1)
    result = posterior(*map(rng.permutation, (base.n, 16, 3)), origin, 1000 if in_km else 1)
    np.testing.assert_allclose(np.r_[result], np.r_[expected], rtol=1e-7, atol=1e-6)


def test_the_dense_engine_gives_the_same_model():
    data, mask = grid_study(4, 30, seed=2)
    values = [
        log_marginal(cr.scr(data, mask, engine=x), g0=0.2, sigma=0.6) for x in ("kernel", "dense")
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-7)
