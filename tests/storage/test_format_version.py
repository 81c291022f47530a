"""A fit is marked with the earliest format that holds its study."""

from pathlib import Path

import numpy as np
import pytest

import crmodels as cr
from crmodels.specification import specification_of
from crmodels.storage.attributes import FORMAT_VERSION, describe


@pytest.mark.slow
def test_a_study_of_unmarked_animals_needs_version_2():
    seen = cr.Captures.from_spatial([[2, 1]], [(0, 0), (50, 0)], 3, detector_type="count")
    mask = cr.Mask.around(seen, buffer=100, spacing=25)
    models = cr.scr(seen, mask), cr.mark_resight(seen.replace(unmarked=[3, 1], marked=2), mask)
    versions = [describe(specification_of(x), seed=1)["crmodels_format"] for x in models]
    assert versions == [1, 2]


@pytest.mark.slow
def test_a_saved_fit_of_version_2_opens_whole():
    fit = cr.load_fit(Path(__file__).with_name("stored") / "attributes_2.nc")
    assert fit.posterior.attrs["crmodels_format"] == 2
    model = cr.rebuild_model(fit)
    data = model.crmodels.data
    assert (data.n, data.marked.tolist(), len(data.telemetry)) == (1, [2], 3)
    assert (data.unmarked["count"].sum(), data.unidentified["count"].sum()) == (4, 1)
    assert data.fingerprint() == fit.posterior.attrs["data_fingerprint"]
    everywhere = cr.results.region_abundance(fit, model, lambda x, y: np.isfinite(x))
    np.testing.assert_array_equal(everywhere["N"], fit.posterior["N"])


def test_a_saved_fit_of_version_3_opens_whole():
    fit = cr.load_fit(Path(__file__).with_name("stored") / "attributes_3.nc")
    assert fit.posterior.attrs["crmodels_format"] == FORMAT_VERSION == 3
    assert cr.rebuild_model(fit).crmodels.data == cr.datasets.load("hepatitis")
    assert cr.summary(fit).facts["Data"] == "n = 271 people on 3 lists"
