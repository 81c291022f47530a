"""N, N_alive and recruits against exact posteriors, under every formulation."""

import json
from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, gammaln

import crmodels as cr
from tests.exact import assert_mean
from tests.open.plain import Life

pytestmark = pytest.mark.filterwarnings("ignore::crmodels.errors.CRWarning")
COUNTS = {"100": 7, "010": 6, "001": 8, "110": 4, "011": 5, "101": 3, "111": 3}
B, M = np.array([0.45, 0.3, 0.25]), 120


@cache
def small(**options):
    histories = [y for y, count in COUNTS.items() for _ in range(count)]
    lost = np.isin(np.arange(len(histories)), [0, 21])
    return cr.Captures.from_histories(histories, times=[0, 1, 3], lost=lost, **options)


def presence(fates):
    """From (..., entry, last) chances, those of entering in, and of being alive in, each period."""
    alive = [fates[..., : j + 1, j:].sum(axis=(-2, -1)) for j in range(fates.shape[-1])]
    return np.stack([fates.sum(axis=-1), np.stack(alive, axis=-1)])


@cache
def exact():
    """Means and SDs by quadrature: phi and p are uniform, b is fixed and N is uniform up to M."""
    data, (nodes, weights) = small(), np.polynomial.legendre.leggauss(40)
    phi, p = (x.ravel() for x in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2))
    life, weight = (
        Life(data, lambda j, k: phi, lambda t, k, y: p),
        np.outer(weights, weights).ravel(),
    )

    def fates(y, lost=False):
        table = np.zeros((phi.size, 3, 3))
        for j, share in enumerate(B):
            for last, chance in life.paths(y, j, 0, lost=lost).items():
                table[:, j, last] = share * chance
        total = table.sum(axis=(1, 2))
        return total, presence(table / total[:, None, None])

    seen = [fates(y, lost) for y, lost in zip(data.histories(), data.lost, strict=True)]
    miss, unseen = fates(np.zeros(3, dtype=int))
    missed = np.arange(M - data.n + 1)[:, None]
    log_joint = gammaln(data.n + missed + 1) - gammaln(missed + 1) + missed * np.log(miss)
    joint = np.exp(log_joint + sum(np.log(x[0]) for x in seen)) * weight
    joint /= joint.sum()
    each = missed[..., None, None] * np.ones((1, phi.size, 1, 1))
    mean = sum(x[1] for x in seen).swapaxes(0, 1) + each * unseen.swapaxes(0, 1)
    variance = sum(x[1] * (1 - x[1]) for x in seen).swapaxes(0, 1)
    variance = variance + each * (unseen * (1 - unseen)).swapaxes(0, 1)

    def moments(x, within=0.0):
        first, second = (np.tensordot(joint, y, 2) for y in (x, x**2 + within))
        return first, np.sqrt(second - first**2)

    found = {
        k: moments(x + 0 * joint) for k, x in {"N": data.n + missed, "phi": phi, "p": p}.items()
    }
    means, sds = moments(mean, variance)
    return found | {"recruits": (means[0], sds[0]), "N_alive": (means[1], sds[1])}


def build(**options):
    priors = {"entry_probs": B, "phi": pm.Beta.dist(1, 1)}
    return cr.jolly_seber(small(), N_prior="uniform", M=M, priors=priors, **options)


def assert_exact(posterior, **floor):
    for name, (means, sds) in exact().items():
        draws = posterior[name].to_numpy().reshape(*posterior["N"].shape, -1)
        for own, mean, sd in zip(
            np.moveaxis(draws, -1, 0), *np.atleast_1d(means, sds), strict=True
        ):
            assert_mean(own, mean, sd, **floor)
            assert_mean((own - mean) ** 2, sd**2, **floor)
    assert (posterior["recruits"].sum("period") == posterior["N"]).all()


def test_marginal():
    fit = cr.sample(build(), 3000, cores=1, random_seed=1, progressbar=False, check=False)
    assert_exact(fit.posterior, least_ess=2000)


@pytest.mark.slow
@pytest.mark.parametrize("collapse", [True, False])
@pytest.mark.parametrize("method", ["augmented", "count_prior", "ordered", "semi_complete"])
def test_formulations_with_latent_animals(method, collapse):
    options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "check": False}
    draws = 1500 if collapse else 5000
    posterior = cr.sample(build(method=method), draws, collapse=collapse, **options).posterior
    assert_exact(posterior)
    if "z" in posterior:
        entered = (posterior["entry_period"] == posterior["period"]) * posterior["z"]
        assert (entered.sum("animal") == posterior["recruits"]).all()


@pytest.mark.slow
def test_recursive_bayes():
    model = build(method="conditional")
    pool = cr.sample(model, 5000, cores=1, random_seed=1, progressbar=False)
    posterior = cr.pprb(pool, model, random_seed=1).posterior
    # Resampled draws repeat those of the pool, which ArviZ's ESS cannot see.
    assert_exact(posterior, size=min(json.loads(posterior.attrs["pprb_ess"]).values()))


@pytest.mark.long
@pytest.mark.parametrize("method", ["marginal", pytest.param("augmented", marks=pytest.mark.slow)])
def test_strata_classes_and_missing_covariates_at_fixed_parameters(method):
    n, shares = small().n, np.array([0.35, 0.65])
    sex = np.array(["f", "m", None, "m"])[np.arange(n) % 4]
    data = small().replace(individuals={"sex": sex}, stratum=np.arange(n) % 3 > 0)
    priors = {"phi_coef": [0.2, 1.0], "p_coef": [-1.0, 0.6], "class_gap": [1.5], "pi": shares}
    priors |= {"class_probs": [0.6, 0.4], "sex_probs": [0.45, 0.55], "entry_coef": [-1.0, 0.7]}
    model = cr.jolly_seber(
        data,
        "~ sex",
        "~ stratum",
        entry="~ sex",
        heterogeneity="mixture",
        priors=priors,
        N_prior="uniform",
        M=M,
        method=method,
    )

    def fates(y, s, sex=None, lost=False):
        total = 0.0
        for male in (0, 1) if sex is None else (int(sex == "m"),):
            b = np.r_[1, np.exp(-1 + 0.7 * male) * np.diff(data.times)]
            for c, share in enumerate([0.6, 0.4]):
                phi, p = expit([0.2 + male, -1 + 0.6 * s + 1.5 * c])
                life = Life(data, lambda *_, x=phi: x, lambda *_, x=p: x)
                total += share * [0.45, 0.55][male] * life.fates(y, b / b.sum(), lost=lost)
        return total

    missed = np.array([share * fates(np.zeros(3, dtype=int), s) for s, share in enumerate(shares)])
    unseen = np.arange(M - n + 1)
    weights = stats.nbinom.pmf(unseen, n + 1, 1 - missed.sum())
    expected = presence(missed / missed.sum()) * (unseen @ weights / weights.sum())
    for animal in zip(data.histories(), data.stratum_index, sex, data.lost, strict=True):
        expected[:, animal[1]] += presence((own := fates(*animal)) / own.sum())
    options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "check": False}
    posterior = cr.sample(model, 3000, **options).posterior
    for k, name in enumerate(["recruits", "N_alive"]):
        for s, j in np.ndindex(2, 3):
            assert_mean(posterior[f"{name}_stratum"].to_numpy()[:, :, s, j], expected[k, s, j])
        assert (posterior[f"{name}_stratum"].sum("stratum") == posterior[name]).all()
    assert (posterior["recruits_stratum"].sum("period") == posterior["N_stratum"]).all()


def test_a_vast_population_is_counted_in_floats():
    observation = build().crmodels.observation
    values = {"phi": np.array([0.5]), "p": np.array([1e-25]), "entry_probs": B[None]}
    drawn = observation.draw_yields(values, np.array([[1e25]]), None, np.random.default_rng(1))
    np.testing.assert_allclose(drawn["N_alive"][0] / 1e25, [0.45, 0.525, 0.38125], rtol=1e-6)
