import json

import numpy as np
import pytest

import crmodels as cr
from crmodels import compat
from tests.reporting import fits


def altered(fit, attrs=None, **variables):
    posterior = compat.group(fit, "posterior").assign(variables).assign_attrs(attrs or {})
    return compat.make_result({"posterior": posterior})


def test_the_numbers_are_those_of_the_draws():
    fit, _ = fits.voles()
    table, az = cr.summary(fit, prob=0.8).to_frame(), compat.arviz()
    assert list(table.index) == ["N", "p_detect", "p"]
    p, N = fit.posterior["p"].values, np.sort(fit.posterior["N"].values, axis=None)
    expected = [np.median(p), p.mean(), p.std(ddof=1), *np.quantile(p, [0.1, 0.9])]
    expected += [float(f(fit, var_names="p")["p"]) for f in (az.mcse, az.ess, az.rhat)]
    np.testing.assert_allclose(table.loc["p"].iloc[:8].astype(float), expected)
    assert table.loc["N", ["lower", "median", "upper"]].tolist() == N[[199, 999, 1799]].tolist()


def test_the_text_has_what_is_reported():
    text = " ".join(repr(cr.summary(fits.voles()[0])).split())
    for fact in "n = 56", "2.5% 97.5% ESS R-hat N 56 56.4", "Jeffreys", "p Beta(", "No problems":
        assert fact in text


def test_density_and_sigma_carry_units_and_findings_are_shown():
    found = cr.summary(cr.load_fit(fits.STORED))
    table = found.to_frame()
    assert table.loc[["density", "sigma", "N"], "unit"].tolist() == ["per km2", "m", ""]
    limits = ["lower", "median", "upper"]
    np.testing.assert_allclose(table.loc["density", limits].astype(float) * 757.12, [108, 447, 900])
    for shown in repr(found), found._repr_html_():
        assert "density (per km2)" in shown
        assert "WARNING" in shown
        assert "The chains disagree" in shown


def test_helpers_are_hidden_but_a_parameter_named_z_is_not():
    fit = fits.voles()[0]
    by_animal = fit.posterior["N"].expand_dims(animal=3, axis=-1)
    hidden = altered(fit, z=by_animal, cell=by_animal, p_coef_standardised=fit.posterior["p"])
    assert list(cr.summary(hidden).to_frame().index) == ["N", "p_detect", "p"]
    assert "z" in cr.summary(altered(fit, z=fit.posterior["p"])).to_frame().index


def test_many_strata_are_in_the_frame_and_shown_on_request():
    fit, _ = fits.mice()
    found = cr.summary(fit)
    assert found.to_frame().index.str.startswith("N_stratum[").sum() == 48
    assert "abundance_coef[thin]" in repr(found)
    assert "N_stratum has 48 values" in repr(found)
    assert "not checked" in repr(found)
    assert repr(cr.summary(fit, "N_stratum")).count("N_stratum[") == 48


def test_a_recursive_fit_never_shows_the_ordinary_ess():
    attrs = {"pprb_ess": json.dumps({"N": 123.0}), "pprb_mcse": json.dumps({"N": 0.5})}
    table = cr.summary(altered(fits.voles()[0], attrs)).to_frame()
    assert table.loc["N", ["ess", "mcse"]].tolist() == [123.0, 0.5]
    assert np.isnan(table.loc["p", "ess"])


def test_every_row_of_a_recursive_fit_has_its_pool_aware_ess():
    fit = fits.one_session("conditional")[0]
    ess, pooled = cr.summary(fit).to_frame()["ess"], json.loads(fit.posterior.attrs["pprb_ess"])
    assert ess.to_dict() == {name: pooled[name] for name in ess.index}


def test_a_constant_has_no_diagnostics_and_names_stay_text():
    fit = fits.voles()[0]
    named = fit.posterior["p"].expand_dims(site=["<b>\x1b"], axis=-1)
    found = cr.summary(altered(fit, N=0 * fit.posterior["N"] + 56, effect=named))
    assert "N 56 56.0 0.0 56 56 - -" in " ".join(repr(found).split())
    assert "\x1b" not in repr(found)
    assert "effect[&lt;b&gt;" in found._repr_html_()


def test_errors():
    fit, model = fits.voles()
    bare = compat.make_result({"posterior": compat.group(fit, "posterior").drop_attrs()})
    for arguments, options, message in [
        ((bare,), {}, "recover_abundance"),
        ((model,), {}, "The fit comes first"),
        ((altered(fit, {"crmodels_format": 4}),), {}, "Upgrade"),
        ((fit, "M"), {}, "var_names has 'M'"),
        ((fit, model), {}, "only the fit"),
        ((fit,), {"prob": 95}, "between 0 and 1"),
    ]:
        with pytest.raises(cr.ModelError, match=message):
            cr.summary(*arguments, **options)
