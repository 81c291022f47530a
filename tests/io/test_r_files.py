"""R's matrices, arrays and column types. stored/kinds.R writes the file that Python cannot."""

import itertools

import numpy as np
import pandas as pd
import pytest
import rdata

from crmodels import Captures, DataError, read_captures
from tests.io.advice import KINDS

TRAPS = pd.DataFrame({"detector": [7, 8, 9], "x": [0.0, 50, 100], "y": [0.0, 0, 0]})
Y = np.random.default_rng(1).poisson(0.6, (5, 4, 3)) + 0.0


@pytest.fixture
def read_r(tmp_path):
    def read(objects, **options):
        rdata.write_rda(tmp_path / "study.rda", objects)
        return read_captures(tmp_path / "study.rda", **options)

    return read


@pytest.mark.parametrize(
    ("name", "zone"),
    [("local_times", "Asia/Kuala_Lumpur"), ("zoned_times", None), ("list_times", None)],
)
def test_times_are_those_that_r_showed(name, zone):
    data = read_captures(KINDS, name=name, timezone=zone, occasion_length=0.5)
    assert data.records.occasion.tolist() == [0, 1, 2]


def test_long_tags_keep_every_digit():
    data = read_captures(KINDS, name="tags", missing_ids=["NA"])
    assert data.ids.tolist() == ["7", "985121012345678901"]


def test_a_matrix_of_frequencies_gives_groups():
    data = read_captures(KINDS, name="by_group")
    assert dict(zip(data.strata.index, data.n_by_stratum, strict=True)) == {"f": 3, "m": 4}
    assert (data.lost.sum(), list(data.individuals)) == (4, ["size"])


def test_names_are_ids():
    assert read_captures(KINDS, name="named") == Captures.from_histories(
        ["11", "01"], ids=["k1", "k2"]
    )
    assert read_captures(KINDS, name="histories").ids.tolist() == ["x", "y"]


def test_sighting_occasions_are_refused():
    with pytest.raises(DataError, match="sightings.*markocc"):
        read_captures(KINDS, name="resighted")


def test_a_matrix_is_found_alone_or_deep_in_a_list(read_r):
    y = (Y[:, :, 0] > 0) * 1.0
    y[:, 0] = 1
    assert (
        read_r({"h": y}) == read_r({"a": {"b": {"h": y}}, "k": 4.0}) == Captures.from_histories(y)
    )


def test_a_data_frame_is_preferred_to_a_matrix(read_r):
    log = pd.DataFrame({"id": [1, 1], "occasion": [1, 2]})
    assert read_r({"log": log, "other": np.eye(3), "cube": Y}).n == 1


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_an_array_in_any_order_of_axes(read_r, order):
    names = [("animal", "occasion", "detector")[i] for i in order]
    objects = {"study": {"y": Y.transpose(order), "traps": TRAPS}}
    data = read_r(objects, detector_type="count", axes=names if order[0] else None)
    assert data == Captures.from_spatial(Y, TRAPS, detector_type="count")


def test_a_list_of_arrays_is_sessions(read_r):
    objects = {"y": {"east": Y, "west": Y[:2, :2]}, "traps": {"east": TRAPS, "west": TRAPS}}
    data = read_r(objects, detector_type="count", drop_empty=True)
    assert data.sampled.sum(axis=1).tolist() == [4, 2]
    assert data.records.count.sum() == Y.sum() + Y[:2, :2].sum()


def test_a_matrix_as_wide_as_the_traps_is_not_taken_for_histories(read_r):
    objects = {"y": np.eye(3), "traps": TRAPS}
    with pytest.raises(DataError, match="axes="):
        read_r(objects)
    data = read_r(objects, axes=["animal", "trap"], occasions=5, detector_type="proximity")
    assert data == Captures.from_spatial(np.eye(3), TRAPS, 5)
    assert read_r(objects, axes=["animal", "occasion"]) == Captures.from_histories(np.eye(3))


def test_a_file_with_no_table_says_so(read_r):
    with pytest.raises(DataError, match="holds 'k', and none is a data frame, matrix"):
        read_r({"k": 4.0})


def test_an_arrays_names_outrank_its_positions():
    options = {"name": "tabled", "detector_type": "count", "occasion_labels": "1:10"}
    frame = read_captures(KINDS, detectors="tabled_traps", **options).to_frame()
    assert frame.to_numpy().tolist() == [
        ["a", 1, "A"],
        ["a", 10, "C"],
        ["b", 2, "C"],
        ["b", 4, "B"],
    ]
    with pytest.raises(DataError, match="detector 'C', which their table lacks"):
        read_captures(KINDS, detectors="misnamed_traps", **options)


def test_a_list_of_matrices_is_sessions(read_r):
    data = read_r({"ch": {"east": np.eye(3), "west": np.eye(2)}}, name="ch")
    assert data.n_by_stratum.tolist() == data.sampled.sum(axis=1).tolist() == [3, 2]
