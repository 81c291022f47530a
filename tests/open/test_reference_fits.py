"""Log likelihoods at the points of 21 fits by openCR and marked."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import crmodels as cr
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import value_of
from tests.open.field import open_study
from tests.shared import shared_path

BY_TIME, MIXTURE = "~ 0 + time", {"heterogeneity": "mixture"}
FITS = {
    "dipper_cjs": {},
    "dipper_cjs_time": {"phi": BY_TIME, "p": BY_TIME},
    "dipper_cjs_sex": {"phi": "~ 0 + sex"},
    "dipper_cjs_flood": {"phi": "~ 0 + C(flood)"},
    "microtus_cjs_sex": {"phi": "~ 0 + sex"},
    "capsids_cjs_age_trap": {"phi": "~ 0 + C(1 - transient)", "p": "~ 0 + C(B)"},
    "sealions_cjs_weight": {"phi": "~ transient + sex + weight"},
    "dipper_js_b": {},
    "dipper_js_b_binomial": {"entry": "~ 1"},
    "dipper_js_N": {},
    "dipper_js_f": {"recruitment": "~ 1"},
    "dipper_js_lambda": {"growth": "~ 1"},
    "dipper_pradel": {"growth": BY_TIME},
    "capsids_js_b": {},
    "microtus_robust_js_b": {"phi": BY_TIME, "p": BY_TIME},
    "microtus_robust_js_N": {"p": BY_TIME},
    "microtus_robust_js_f": {"p": BY_TIME, "recruitment": "~ 1"},
    "microtus_robust_js_lambda": {"p": BY_TIME, "growth": "~ 1"},
    "possums_js_mixture": {"recruitment": "~ 1", **MIXTURE},
    "microtus_robust_emigration": {"p": BY_TIME, "emigration": "markov"},
    "geese_multistate": {"phi": "~ 0 + state", "p": "~ 0 + state", "transition": "~ 0 + move"},
}


def translated(text, data):
    """A point in our names, and its superpopulation."""
    point = {k: float(x) for k, x in (pair.split("=") for pair in text.split(";"))}
    N = point.pop("superN", None)

    def take(prefix):
        return np.array([point.pop(k) for k in list(point) if k.startswith(prefix)])

    theta = {x: point.pop(x) for x in ("phi", "p", "gamma_leave", "gamma_stay_away") if x in point}
    theta |= {
        new: point.pop(x) for x, new in (("f", "recruitment"), ("lambda", "growth")) if x in point
    }
    if "share_class2" in point:
        share, logits = point.pop("share_class2"), special.logit(take("p_class"))
        theta["class_probs"] = np.array([1 - share, share])[np.argsort(logits)]
        theta |= {"p_coef": logits.min(keepdims=True), "class_gap": np.abs(np.diff(logits))}
    if "b" in point:
        b = point.pop("b")
        theta["entry_coef"] = np.log([b / (1 - (len(data.times) - 1) * b)])
    if (b := take("b")).size:
        theta["entry_probs"] = np.r_[1 - b.sum(), b]
    if (sizes := take("N")).size:
        entrants = np.r_[sizes[0], sizes[1:] - theta["phi"] ** np.diff(data.times) * sizes[:-1]]
        theta["entry_probs"], N = entrants / entrants.sum(), entrants.sum()
    if (psi := take("psi").reshape(-1, 2)).size:
        theta["transition_coef"] = np.log(psi / (1 - psi.sum(axis=1, keepdims=True))).ravel()
    for prefix, name, link in [
        ("a", "phi", np.array),
        ("lambda", "growth", np.log),
        ("phi", "phi", special.logit),
        ("p", "p", special.logit),
    ]:
        if (own := take(prefix)).size:
            theta[f"{name}_coef"] = link(own)
    assert not point
    return theta, N


def log_likelihood(observation, text, kind):
    theta, N = translated(text, observation.data)
    theta = {name: as_data(x, "float64") for name, x in theta.items()}
    total, log_detect, _ = map(value_of, observation.totals(theta))
    each = value_of(observation.integrate(theta).log_history)
    assert each @ observation.group_counts == pytest.approx(total, abs=1e-8)
    n, p = observation.data.n, np.exp(log_detect[0])
    if kind.startswith("js"):
        total = total - n * np.log(p)
    if kind == "js_poisson":
        total += stats.poisson.logpmf(n, N * p)
    if kind == "js_binomial":
        total += -np.log(N + 1) - special.betaln(n + 1, N - n + 1)
        total += n * np.log(p) + (N - n) * np.log1p(-p)
    return total


@pytest.mark.parametrize("name", FITS)
def test_log_likelihoods(name):
    fits = pd.read_csv(shared_path("open", "summary.csv"), index_col="fit")
    assert set(FITS) == set(fits.index[~fits["likelihood"].str.startswith("spatial")])
    fit = fits.loc[name]
    builder = cr.jolly_seber if fit["likelihood"].startswith("js") else cr.cjs
    model = builder(open_study(fit["data"], fit["time_unit"]), **FITS[name])
    best, A, B = (
        log_likelihood(model.crmodels.observation, fit[f"point_{x}"], fit["likelihood"])
        for x in ("max", "A", "B")
    )
    found = [A - best, B - best, best]
    assert found == pytest.approx(fit[["dLL_A", "dLL_B", "loglik"]].tolist(), abs=1e-6, rel=0)
