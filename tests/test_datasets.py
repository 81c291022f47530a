import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from crmodels import DataError, datasets, read_captures
from tests.shared import secr_reference, shared_path, study, study_mask

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    ("name", "frequencies"),
    [
        ("voles", [12, 8, 9, 12, 15]),
        ("simulated_m0", [14, 5, 0]),
        ("hares", [25, 22, 13, 5, 1, 2]),
        ("salamanders", [78, 11, 4, 0]),
    ],
)
def test_published_frequencies(name, frequencies):
    assert datasets.load(name).frequencies().tolist() == frequencies


def test_hepatitis_and_bluegill():
    hepatitis, bluegill = datasets.load("hepatitis"), datasets.load("bluegill")
    assert (hepatitis.n, hepatitis.histories().sum(axis=0).tolist()) == (271, [135, 122, 126])
    assert bluegill.catches()[["caught", "recaptured"]].values.tolist() == [[196, 0], [90, 9]]
    assert read_captures(shared_path("lists", "hepatitis.csv")) == hepatitis
    assert read_captures(shared_path("other", "bluegill.csv")) == bluegill


def gibbon_patterns(data):
    return np.bincount(np.bincount(data.records.animal, 4 >> data.records.detector).astype(int))


def test_gibbons():
    data, mask = datasets.load("gibbons"), datasets.mask("gibbons")
    assert gibbon_patterns(data).tolist() == [0, 14, 13, 10, 14, 2, 14, 10]
    assert data.detectors[0].xy.tolist() == [[-500, 0], [0, 0], [500, 0]]
    assert (len(mask), mask.spacing, mask.area) == (4200, 100, 546e6)


def test_hares_on_the_grid():
    data = datasets.load("hares_scr")
    assert (data.n, data.occasions, len(data.detectors[0])) == (12, 5, 84)
    assert data.capture_counts.tolist() == [4, 1, 5, 3, 4, 1, 1, 7, 5, 2, 1, 1]
    assert datasets.mask("hares_scr").area == 37.5e4


def test_the_mice_are_what_their_script_and_description_say(tmp_path):
    runpy.run_path(str(DATA / "simulate_mice.py"))["main"](tmp_path)
    for made in tmp_path.iterdir():
        assert made.read_text() == (DATA / "simulated_mice" / made.name).read_text()
    data, text = datasets.load("simulated_mice"), datasets.describe("simulated_mice")
    assert list(data.strata) == ["block", "unit", "year", "thin"]
    assert (len(data.strata), data.strata["thin"].sum(), data.sampled.sum()) == (48, 6, 474)
    assert f"{data.n} simulated mice" in text
    assert f"N = {pd.read_csv(tmp_path / 'truth.csv')['N'].sum()}" in text


def test_the_skinks_are_what_their_script_and_description_say(tmp_path):
    runpy.run_path(str(DATA / "simulate_skinks.py"))["main"](tmp_path)
    for made in tmp_path.iterdir():
        assert made.read_text() == (DATA / "simulated_skinks" / made.name).read_text()
    data, text = datasets.load("simulated_skinks"), datasets.describe("simulated_skinks")
    assert data.interval_table.query("drought == 1")["year"].tolist() == [2017, 2021]
    assert np.diff(data.times).tolist() == [1, 1, 1, 1, 2, 1, 1]
    assert f"{data.n} simulated skinks" in text
    assert f"N = {pd.read_csv(tmp_path / 'truth.csv')['recruits'].sum()}" in text


def test_every_study_cites_its_source():
    assert len(datasets.names()) == 10
    assert all("Source: " in datasets.describe(name) for name in datasets.names())


def test_wrong_names_list_the_right_ones():
    with pytest.raises(DataError, match="voles, simulated_m0"):
        datasets.load("../voles")
    with pytest.raises(DataError, match="gibbons"):
        datasets.mask("voles")


def test_typed_figures_match_the_original_data():
    for name, folder in (("hares", "hare_otis"), ("voles", "microtus")):
        assert datasets.load(name).frequencies().tolist() == study(folder).frequencies().tolist()
    assert np.array_equal(
        gibbon_patterns(study("gibbons")), gibbon_patterns(datasets.load("gibbons"))
    )


def test_outside_studies_load_with_their_published_sizes():
    sizes = {"bears_fortdrum": (47, 8), "tigers": (44, 48), "peromyscus_converse": (582, 10)}
    assert {name: (study(name).n, study(name).occasions) for name in sizes} == sizes
    assert study("peromyscus_converse").lost.sum() == 41
    assert study_mask("tigers").cell_area == 336_000
    for folder in ("oven", "stoat", "bear_count", "captdata_usage"):
        sessions = pd.read_csv(shared_path("secr-reference", folder, "sessions.csv"))
        data, _ = secr_reference(folder)
        assert data.n_by_stratum.tolist() == sessions["individuals"].tolist()
        assert data.records.count.sum() == sessions["detections"].sum()
