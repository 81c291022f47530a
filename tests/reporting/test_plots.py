import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import crmodels as cr
from crmodels import compat
from crmodels.draws import flat
from tests.reporting import fits


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    return {line.get_label().strip(): line for line in ax.lines}


def test_abundance_holds_every_draw_and_marks_n_and_M(ax):
    fit = cr.load_fit(fits.STORED)
    assert cr.plots.abundance(fit, ax=ax) is ax
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    marks = {label: line.get_xdata()[0] for label, line in lines(ax).items()}
    assert marks == {"median 447": 447, "n = 77 seen": 77, "M = 1,000": 1000}


def test_abundance_of_a_population_that_was_all_seen(ax):
    posterior = compat.group(fits.voles()[0], "posterior")
    posterior = posterior.assign(N=0 * posterior["N"] + 56).assign_attrs(M=5000)
    cr.plots.abundance(compat.make_result({"posterior": posterior}), ax=ax)
    heights, edges, _ = ax.patches[0].get_data()
    assert (heights.tolist(), edges.tolist()) == ([1.0], [55.5, 56.5])
    assert "M = 5,000 (off scale)" in lines(ax)


def test_strata(ax):
    fit, model = fits.mice()
    drawn = lines(cr.plots.strata(fit, model, ax=ax))
    medians = cr.summary(fit, "N_stratum").to_frame()["median"]
    np.testing.assert_array_equal(drawn["median"].get_xdata(), medians)
    np.testing.assert_array_equal(drawn["seen"].get_xdata(), model.crmodels.data.n_by_stratum)


def test_histories_show_losses_and_names_as_text(ax):
    data = cr.Captures.from_histories(["011", "100"], ids=["$\\bad{$", "b"], lost=[False, True])
    cr.plots.histories(data, ax=ax)
    assert ax.images[0].get_array().tolist() == [[1, -1, -1], [0, 1, 1]]
    ax.figure.savefig(io.BytesIO())  # as mathtext, this name would be an error
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "\\$\\bad{\\$"]


def test_totals_are_shown_as_frequencies(ax):
    cr.plots.histories(cr.datasets.load("voles"), ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [12, 8, 9, 12, 15]


def test_the_detection_function_is_the_model_s(ax):
    fit, model = fits.sessions()
    drawn = lines(cr.plots.detection(fit, model, ax=ax))
    g0, beta = flat(fit.posterior["g0"])[:, None], flat(fit.posterior["sigma_coef"])
    for male, label in enumerate(["sex = f", "sex = m"]):
        distance, median = drawn[label].get_data()
        curves = g0 * np.exp(-(distance**2) / (2 * np.exp(beta @ [1, male])[:, None] ** 2))
        np.testing.assert_allclose(median, np.median(curves, axis=0), rtol=1e-9)


def test_a_hazard_with_classes_and_a_response(ax):
    data = cr.Captures.from_spatial([[[1, 0], [0, 1]], [[1, 1], [1, 0]]], [(0, 0), (50, 0)])
    priors = {"lambda0_coef": [-1.0, 0.5], "sigma": 30.0, "sigma_gap": 0.4}
    options = {"detection": "hazard_exponential", "lambda0": "~ b", "sigma": "~ h2"}
    model = cr.scr(data, cr.Mask.around(data, 200, 50), priors=priors, **options)
    cr.plots.detection(*fits.sampled(model, 5), at={"b": 1}, ax=ax)
    distance, median = lines(ax)["h2 = 2"].get_data()
    np.testing.assert_allclose(median, 1 - np.exp(-np.exp(-0.5 - distance / (30 * np.exp(0.4)))))
    assert ax.get_xlabel().endswith("at b = 1")


def test_maps_draw_the_session_that_is_asked_for():
    fit, model = fits.sessions()
    data, (left, middle, right) = model.crmodels.data, Figure().subplots(1, 3)
    cells, moves, detections = cr.plots.detectors(model, stratum="autumn", ax=left).collections
    assert len(cells.get_paths()) == len(model.crmodels.observation.masks[1])
    own = data.stratum_index[data.records.animal] == 1
    assert len(moves.get_segments()) == own.sum() - data.n_by_stratum[1]
    totals = np.bincount(data.records.detector[own], data.records.count[own], 9)
    np.testing.assert_allclose(detections.get_sizes() / 90, totals / totals.max())

    cr.plots.density_surface(fit, model, stratum="autumn", ax=middle)
    surface = cr.results.density_surface(fit, model, stratum="autumn")
    np.testing.assert_allclose(middle.collections[0].get_array(), surface["expected_median"])
    assert middle.child_axes[0].get_ylabel() == "Median expected density (per ha)"
    cr.plots.activity_centres(fit, model, stratum="autumn", ax=right)
    centres = cr.results.activity_centres(fit, model, stratum="autumn")["centre"]
    np.testing.assert_allclose(lines(right)["centre ± SD"].get_xydata(), centres)


def test_fit_statistics(ax):
    result = cr.goodness_of_fit(*fits.voles(), draws=20, random_seed=1)
    points = cr.plots.goodness_of_fit(result, ax=ax).collections[0].get_offsets()
    expected = result.draws.sel(statistic="frequencies")
    np.testing.assert_array_equal(points.T, [expected["observed"], expected["replicated"]])


def test_stages(ax):
    fit, _ = fits.one_session("conditional")
    *bars, _ = cr.plots.stages(fit, "sigma", ax=ax).patches
    mean = sum(x.get_center()[0] * x.get_height() * x.get_width() for x in bars)
    assert mean == pytest.approx(float(fit.posterior["sigma"].mean()), abs=bars[0].get_width() / 2)
    assert ax.get_xlabel() == "sigma (m)"


def test_errors(ax):
    plots, (fit, model), spatial = cr.plots, fits.voles(), fits.sessions()
    for plot, arguments, options, message in [
        (plots.strata, [fit], {}, "is for strata"),
        (plots.stages, [fit], {}, "result of crmodels.pprb"),
        (plots.histories, [fit], {}, "must be Captures"),
        (plots.goodness_of_fit, [fit], {}, "result of crmodels.goodness_of_fit"),
        (plots.detectors, [model], {}, "needs a spatial model"),
        (plots.detectors, [spatial[1]], {}, "Name one of this study's sessions"),
        (plots.density_surface, spatial, {"kind": "mean"}, "kind is"),
        (plots.detection, spatial, {"by": "age"}, "have no 'age'"),
        (plots.detection, spatial, {"at": {"sex": "x"}}, "one of f, m"),
    ]:
        with pytest.raises(cr.ModelError, match=message):
            plot(*arguments, **options, ax=ax)


def test_the_hazard_rate_is_drawn_with_its_shape(ax):
    data = cr.Captures.from_spatial([[[1, 0], [0, 1]], [[1, 1], [1, 0]]], [(0, 0), (50, 0)])
    priors = {"g0": 0.4, "sigma": 30.0, "z": 3.0}
    model = cr.scr(data, cr.Mask.around(data, 200, 50), detection="hazard_rate", priors=priors)
    cr.plots.detection(fits.sampled(model, 5)[0], ax=ax)
    distance, median = (x[1:] for x in lines(ax)["median"].get_data())
    np.testing.assert_allclose(median, -0.4 * np.expm1(-((distance / 30) ** -3.0)))
