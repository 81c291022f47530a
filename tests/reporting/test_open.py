"""The summary, rates, plots, report and commands of an open population."""

import html
import warnings
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import crmodels as cr
from crmodels import compat
from crmodels.cli import main
from crmodels.cli.default_model import choose
from crmodels.findings import Findings

SKINKS = cr.datasets.load("simulated_skinks")
YEARLY = SKINKS.pool_occasions(3)


@cache
def fitted(builder, data=YEARLY, **formulas):
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        model = getattr(cr, builder)(data, **formulas)
        return cr.sample(model, chains=2, cores=1, random_seed=1, progressbar=False)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    output = capsys.readouterr()
    assert stop.value.code == 0, output.err
    return output.out


def test_a_fit_of_survival_alone_has_its_summary_plot_and_report(tmp_path):
    fit = fitted("cjs")
    assert list(cr.summary(fit).to_frame().index) == ["phi", "p"]
    points = cr.plots.rates(fit, ax=Figure().subplots()).lines[0]
    assert points.get_xdata().tolist() == [2015.5, 2016.5, 2017.5, 2018.5, 2020, 2021.5, 2022.5]
    np.testing.assert_allclose(points.get_ydata(), float(fit.posterior["phi"].median()))
    page = cr.save_report(fit, tmp_path / "a.html").read_text("utf-8")
    assert all(x in page for x in ("m-array", "3.SR, transience", "Survival per unit", "Lebreton"))
    with pytest.raises(cr.ModelError, match="no N_alive"):
        cr.plots.abundance_by_period(fit)
    with pytest.raises(cr.ModelError, match="this model has: phi, p"):
        cr.plots.rates(fit, parameter="growth")


def test_findings_without_rows_are_stored_as_they_always_were():
    text = '[{"code": "a", "serious": true, "message": "b", "remedy": "c"}]'
    assert Findings.from_json(text).to_json() == text


@pytest.mark.parametrize(
    ("data", "given", "builder"),
    [
        (SKINKS, [], "jolly_seber"),
        (SKINKS, ["p", "heterogeneity"], "jolly_seber"),
        (SKINKS, ["emigration"], "cjs"),
        (YEARLY.without("periods"), ["phi"], "jolly_seber"),
        (YEARLY.without("periods"), ["p"], "closed"),
        (cr.Captures.from_histories(["12"], states=["a", "b"]), [], "cjs"),
    ],
)
def test_the_default_model(data, given, builder):
    assert choose(data, given).builder == builder


@pytest.mark.slow
def test_rates_are_the_coefficients_through_the_link():
    fit = fitted("cjs", SKINKS, phi="~ drought", p="~ sex")
    rates, beta = cr.results.rates(fit), compat.group(fit, "posterior")["phi_coef"].to_numpy()
    expected = expit(beta[..., :1] + beta[..., 1:] * SKINKS.interval_table["drought"].to_numpy())
    np.testing.assert_allclose(rates["phi"], expected)
    assert rates["phi_period"].values.tolist() == list(range(1, 8))
    table = cr.summary(rates).to_frame()
    truth = {"phi[period=1, drought=0]": 0.75, "phi[period=3, drought=1]": 0.5, "p[sex=m]": 0.28}
    assert all(abs(table["mean"][k] - x) < 3 * table["sd"][k] for k, x in truth.items())


@pytest.mark.slow
def test_marks_reach_the_summary_the_plots_the_report_and_a_saved_fit(tmp_path, capsys):
    fit = fitted("jolly_seber", phi="~ time", p="~ time")
    table = cr.summary(fit).to_frame()
    assert table["identified"].filter(like="N_alive").tolist() == [False, *[True] * 6, False]
    assert not table["identified"]["N"] and table["identified"]["phi_coef[time[T.6]]"]
    hollow = cr.plots.abundance_by_period(fit, ax=Figure().subplots()).lines[1]
    assert hollow.get_xdata().tolist() == [2015, 2023]
    assert cr.plots.rates(fit, ax=Figure().subplots()).lines[1].get_xdata().tolist() == [2022.5]
    page = html.unescape(cr.save_report(fit, tmp_path / "a.html").read_text("utf-8"))
    assert all(x in page for x in ("N_alive[8] *", "phi[period=7] *", "* Not identified"))
    cr.save_fit(fit, saved := tmp_path / "a.nc")
    text = command(capsys, "summary", saved)
    assert "p[period=1] *" in text and "p[period=2] *" not in text
    assert "phi[period=7]," in command(capsys, "summary", saved, "--rates", "--csv")


@pytest.mark.slow
def test_the_command_fits_a_multistate_inp(tmp_path, capsys):
    (study := tmp_path / "a.inp").write_text("AAB 9;\nA0B 5;\nBBA 4;\nB00 12;\n0AA 7;\n0B0 -2;\n")
    flags = ["--states", "A=<up>,B=down", "--times", "0,1,3", "--seed", 1, "--cores", 1, "--quiet"]
    text = command(capsys, "fit", study, *flags, "--report", tmp_path / "a.html")
    assert "Cormack-Jolly-Seber" in text and "transition_probs[<up>, down]" in text
    assert "<up>" not in (tmp_path / "a.html").read_text("utf-8")
