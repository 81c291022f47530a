"""Likelihoods and effective sampling areas against twelve fits by secr 5.3.0."""

import json

import numpy as np
import pytest
from scipy.special import expit

import crmodels as cr
from tests.likelihood import log_marginal, probabilities
from tests.shared import secr_reference, shared_path

FITS = [
    *("stoat_HN", "stoat_HHN", "stoat_EX", "captdata_HN", "captdata_HHN", "captdata_HN_b"),
    *("oven_HN", "oven_HN_DSession", "oven_noloss_HN", "captdata_usage_HHN"),
    *("bear_count_HHN_poisson", "bear_count_HN_binomial"),
]


@pytest.mark.parametrize("name", FITS)
def test_matches_secr(name):
    fit = json.loads(shared_path("secr-reference", f"{name}.json").read_text())
    data, mask = secr_reference(fit["data"])
    model = cr.scr(
        data,
        mask,
        detection=fit["detectfn"],
        density="~ Session" if "D.Session" in fit["beta_names"] else "~ 1",
        g0="~ b" if "g0.bTRUE" in fit["beta_names"] else None,
        counts=name.rpartition("_")[2] if data.detector_type == "count" else None,
    )
    hectares = mask.area / 1e4

    def values(beta):
        beta = dict(zip(fit["beta_names"], beta, strict=True))
        rates = hectares * np.exp(
            beta["D"] + beta.get("D.Session", 0) * np.arange(len(data.strata))
        )
        own = {"rate": rates.sum(), "pi": rates / rates.sum(), "sigma": np.exp(beta["sigma"])}
        if "g0.bTRUE" in beta:
            return own | {"g0_coef": [beta["g0"], beta["g0.bTRUE"]]}
        return own | (
            {"g0": expit(beta["g0"])} if "g0" in beta else {"lambda0": np.exp(beta["lambda0"])}
        )

    best = log_marginal(model, **values(fit["beta"]))
    for point in fit["other_points"]:
        difference = log_marginal(model, **values(point["beta"])) - best
        assert difference == pytest.approx(point["loglik_minus_max"], abs=1e-6)
    area = hectares * probabilities(model, **values(fit["beta"]))[1]
    np.testing.assert_allclose(area, list(fit["esa_ha"].values()), rtol=1e-6)
