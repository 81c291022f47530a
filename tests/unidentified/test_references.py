"""Real studies against reference posteriors."""

import numpy as np
import pytest

import crmodels as cr
from tests.exact import ess
from tests.unidentified.field import model_of, reference

pytestmark = pytest.mark.slow


def sample(model, draws):
    options = {"chains": 2, "cores": 1, "tune": 300, "keep_animals": False, "progressbar": False}
    return cr.sample(model, draws, random_seed=1, **options)


def assert_agrees(draws, row, scale=1):
    size = ess(draws := scale * draws.to_numpy())
    z = (draws.mean() - row["mean"]) / np.hypot(draws.std() / np.sqrt(size), row["mc_error"])
    print(f"{row['fit']} {row['parameter']}: {draws.mean():.5g}, z = {z:.2f}, ESS {size:.0f}")
    assert size >= 400 and abs(z) < 4
    if row["parameter"] == "sigma":
        for level, column in (0.025, "q2.5"), (0.975, "q97.5"):
            error = np.sqrt(level * (1 - level) / ess(below := draws <= row[column]))
            assert abs(below.mean() - level) < 4 * error


@pytest.mark.parametrize("method", ["count_prior", "augmented"])
def test_nine_points_of_the_parula_study(method):
    N = sample(model_of("parula_nine", method=method), 8000).posterior["N"]
    assert_agrees(N, row := reference("parula_nine", "N"))
    assert np.quantile(N, [0.025, 0.5]).tolist() == [row["q2.5"], row["q50"]]
    assert N.std() == pytest.approx(row["sd"], abs=4 * row["sd"] / np.sqrt(ess(N)))


@pytest.mark.parametrize(
    "fit",
    [
        "raccoon",
        pytest.param("otter_thinned", marks=pytest.mark.long),
        pytest.param("parula_informed", marks=pytest.mark.long),
        pytest.param("parula_flat", marks=pytest.mark.long),
    ],
)
@pytest.mark.filterwarnings("ignore::crmodels.CRWarning")
def test_the_reference_posteriors(fit):
    found = sample(model_of(fit), 8000 if fit == "parula_flat" else 2000)
    for name in "N", "sigma", "lambda0":
        scale = 1000 if (fit, name) == ("otter_thinned", "lambda0") else 1
        assert_agrees(found.posterior[name], reference(fit, name), scale)
    serious = cr.summary(found).findings.serious.codes
    # One raccoon's fix is 9.8 km from its others. The fixes' SD is 493 m with it, and 410 without.
    expected = {"parula_flat": "vague_sigma", "raccoon": "stray_fixes"}
    assert expected[fit] in serious if fit in expected else not serious
