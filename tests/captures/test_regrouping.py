import numpy as np
import pandas as pd
import pytest

from crmodels import Captures, DataError

TRAPS = [(0, 0), (50, 0)]


def test_sex_can_become_the_stratum_and_be_pooled_again():
    data = Captures.from_spatial([[1, 1], [0, 2], [1, 0]], TRAPS, 3, individuals={"sex": [*"mfm"]})
    split = data.replace(stratum="sex")
    assert (list(split.strata.index), split.n_by_stratum.tolist()) == (["f", "m"], [1, 2])
    assert split.detectors == data.detectors * 2
    assert split.pooled() == data


def test_a_reordered_strata_table_keeps_each_stratums_occasions():
    data = Captures.from_counts([1, 4], {"a": 2, "b": 4}, stratum=["a", "b"])
    changed = data.replace(strata=pd.DataFrame({"area": [5, 6]}, index=["b", "a"]))
    assert changed.sampled.sum(axis=1).tolist() == [4, 2]
    assert changed.stratum_index.tolist() == [1, 0]


def test_replacements_are_validated():
    data = Captures.from_histories(["101", "100"])
    assert data.replace(sampled=[1, 0, 1]).sampled.tolist() == [[True, False, True]]
    with pytest.raises(DataError, match="not sampled"):
        data.replace(sampled=[1, 1, 0])
    with pytest.raises(DataError, match="missing at position 1"):
        data.replace(stratum=["f", None])


def test_pooling_keeps_animals_that_share_an_id_apart():
    data = Captures.from_counts([1, 2], 3, ids=["x", "x"], stratum=[2005, 2006])
    assert data.pooled().ids.tolist() == ["2005:x", "2006:x"]


def test_strata_surveyed_differently_are_not_pooled():
    with pytest.raises(DataError, match="different occasions"):
        Captures.from_counts([1, 2], [2, 3], stratum=["a", "b"]).pooled()
    data = Captures.from_spatial([[1, 0]] * 2, [TRAPS, [(0, 9), (5, 5)]], 2, stratum=["a", "b"])
    with pytest.raises(DataError, match="differ in their detectors"):
        data.pooled()
    with pytest.raises(DataError, match="other detectors"):
        data.replace(stratum=["b", "a"])


def test_totals_collapse_only_where_occasions_caught_are_knowable():
    traps = Captures.from_spatial([[2, 1]], TRAPS, 3, detector_type="multi")
    assert traps.nonspatial() == Captures.from_counts([3], 3)
    assert Captures.from_spatial([[1, 1]], TRAPS, 1).nonspatial() == Captures.from_counts([1], 1)
    with pytest.raises(DataError, match="how many occasions"):
        Captures.from_spatial([[2, 1]], TRAPS, 3).nonspatial()


def test_an_occasion_with_every_detector_off_is_not_sampled():
    data = Captures.from_spatial([[[1, 0], [0, 0]]], TRAPS, usage=[[1, 0], [0.5, 0]])
    assert data.nonspatial().sampled.tolist() == [[True, False]]


def test_new_records_keep_the_design_and_are_checked_against_it():
    data = Captures.from_spatial([[[1, 0], [0, 0]]], TRAPS, usage=[[1, 1], [0, 1]], ids=["a"])
    other = data.with_records([1, 0], [1, 0], [1, 0], [1, 1], stratum_index=[0, 0], lost=[1, 0])
    assert other.detectors is data.detectors
    assert (other.ids.tolist(), other.last_occasion.tolist()) == (["1", "2"], [1, 2])
    with pytest.raises(DataError, match="was off"):
        data.with_records([0], [0], [1], [1], stratum_index=[0])
    with pytest.raises(DataError, match="detector index 2"):
        data.with_records([0], [0], [2], [1], stratum_index=[0])


def test_a_simulation_may_catch_nothing():
    none = np.array([], dtype=int)
    data = Captures.from_spatial([[[1, 0]]], TRAPS)
    empty = data.with_records(none, none, none, none, stratum_index=none)
    assert (empty.n, empty.recaptures, empty.histories().shape) == (0, 0, (0, 1))
    assert empty.nonspatial().frequencies().tolist() == [0]
    assert len(empty.to_frame()) == 0
    assert "animals" in repr(empty)
