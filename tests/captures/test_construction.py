import pickle

import numpy as np
import pandas as pd
import pytest

from crmodels import Captures, CRWarning, DataError, Detectors

TRAPS = [(0, 0), (30, 40), (60, 80)]


def test_histories_become_sorted_sparse_records():
    data = Captures.from_histories([[1, 0, 1, 0], [0, 1, 0, 0]], ids=["07", 7], lost=[0, 1])
    assert [x.tolist() for x in data.records] == [[0, 0, 1], [0, 2, 1], [-1, -1, -1], [1, 1, 1]]
    assert {x.dtype for x in data.records} == {np.dtype(np.int64)}
    assert (data.n, data.occasions, data.recaptures) == (2, 4, 1)
    assert data.ids.tolist() == ["07", "7"]
    assert data.last_occasion.tolist() == [4, 2]
    assert data.frequencies().tolist() == [1, 1, 0, 0]


def test_totals_have_no_occasions():
    data = Captures.from_frequencies([2, 0, 1], occasions=5)
    assert data == Captures.from_counts([1, 1, 3], occasions=5)
    assert data.records.occasion.tolist() == [-1, -1, -1]
    with pytest.raises(DataError, match="totals"):
        data.histories()


def test_a_million_animals_need_no_ids():
    data = Captures.from_frequencies([900_000, 100_000], occasions=3)
    assert (data.n, data.recaptures) == (1_000_000, 100_000)
    assert "ids" not in vars(data)


def test_spatial_counts_keep_repeats_apart_from_occasions():
    y = [[[2, 1, 0], [0, 0, 1]], [[0, 0, 0], [0, 1, 0]]]
    data = Captures.from_spatial(y, TRAPS, detector_type="count")
    assert data.capture_counts.tolist() == [2, 1]
    assert data.recaptures == 3
    assert data.distances_moved().tolist() == [50, 50]
    assert data.nonspatial() == Captures.from_histories(["11", "01"])


def test_records_merge_in_any_order():
    options = {"occasions": 2, "detectors": TRAPS, "detector_type": "count"}
    data = Captures.from_records([1, 0, 1], [0, 1, 0], [2, 0, 2], **options)
    assert [x.tolist() for x in data.records] == [[0, 1], [1, 0], [0, 2], [1, 2]]


def test_strata_keep_their_own_occasions_and_stay_when_empty():
    data = Captures.from_spatial(
        [[1, 0, 0], [0, 2, 1]],
        TRAPS,
        occasions={"c": 3, "a": 2, "b": 3},
        stratum=["b", "a"],
        strata=pd.DataFrame({"area": [1.0, 2.0, 3.0]}, index=["a", "b", "c"]),
    )
    assert data.stratum_index.tolist() == [1, 0]
    assert data.n_by_stratum.tolist() == [1, 1, 0]
    assert data.sampled.sum(axis=1).tolist() == [2, 3, 3]
    assert data.detectors[0].usage.tolist() == [[1, 1, 0]] * 3
    assert data.detectors[1] is data.detectors[2]


def test_detector_indices_are_within_each_stratum():
    arrays = {"far": [(500, 0), (500, 10)], "near": TRAPS, "empty": TRAPS}
    data = Captures.from_spatial([[1, 1, 0], [1, 1, 0]], arrays, 2, stratum=["near", "far"])
    assert list(data.strata.index) == ["empty", "far", "near"]
    assert data.distances_moved().tolist() == [50, 10]


def test_covariates_indexed_by_id_are_aligned():
    table = pd.DataFrame({"mass": [2.0, 1.0]}, index=["b", "a"])
    data = Captures.from_histories(["10", "01"], ids=["a", "b"], individuals=table)
    assert data.individuals["mass"].tolist() == [1.0, 2.0]


def test_frames_round_trip_and_may_be_wide():
    data = Captures.from_histories(
        ["101", "010"],
        ids=["b", "a"],
        lost=[1, 0],
        individuals={"sex": ["f", None]},
        stratum=[2, 1],
    )
    assert Captures.from_frame(data.to_frame()) == data
    wide = pd.DataFrame({"individual": ["b", "a"], "y1": [1, 0], "y2": [0, 1], "y3": [1, 0]})
    assert Captures.from_frame(wide.assign(lost=[1, 0], sex=["f", None], stratum=[2, 1])) == data
    with pytest.raises(DataError, match="'freq' may not be a covariate"):
        Captures.from_frame(wide.assign(freq=[5, 3]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Captures.from_histories(np.zeros((0, 3))), "no animals"),
        (lambda: Captures.from_frequencies([0, 0], 3), "no animals"),
        (lambda: Captures.from_frequencies([10**9], 3), "past the limit"),
        (lambda: Captures.from_histories([[1, 0], [0, 0]]), "Animal 2 .* no capture"),
        (lambda: Captures.from_histories([[1, -1]]), r"histories\[0, 1\]` is -1"),
        (lambda: Captures.from_histories([[1, 0.5]]), "is 0.5"),
        (lambda: Captures.from_histories([[1, np.nan]]), "is nan"),
        (lambda: Captures.from_histories(np.ma.masked_equal([[1, 9]], 9)), "is nan"),
        (lambda: Captures.from_histories([[1, 2]]), "more than once on occasion 2"),
        (lambda: Captures.from_histories([[1, 0], [1]]), "rectangular"),
        (lambda: Captures.from_histories([[1, 0]], occasions=3), "covers 2 occasions"),
        (lambda: Captures.from_histories([[1, 1]], sampled=[1, 0]), "not sampled"),
        (lambda: Captures.from_histories(["1", "1"], ids=["a", "a"]), "repeated"),
        (lambda: Captures.from_counts([4], 3), "4 captures in 3 occasions"),
        (lambda: Captures.from_counts([1], 0), "occasions"),
        (lambda: Captures.from_counts([1], 10**6), "past the limit"),
        (lambda: Captures.from_counts([1], 3, lost=[True]), "occasion of each capture"),
        (lambda: Captures.from_counts([1], 3, stratum=["x"], strata=["a"]), "'x' is not in"),
        (lambda: Captures.from_counts([1], 3, strata=["a", "b"]), "must label each animal"),
        (lambda: Captures.from_counts([1], 3, individuals={"m": [1, 2]}), "has 2 rows"),
        (lambda: Captures.from_spatial([[1, 0]], TRAPS, 2), "covers 2 detectors"),
        (lambda: Captures.from_spatial([[1, 0, 0]], TRAPS), "`occasions` is needed"),
        (lambda: Captures.from_spatial([[3, 0, 0]], TRAPS, 2), "worked on 2 occasions"),
        (lambda: Captures.from_spatial([[[2, 0, 0]]], TRAPS), "detector_type='count'"),
        (lambda: Captures.from_spatial([[[1, 1, 0]]], TRAPS, detector_type="multi"), "than once"),
        (lambda: Captures.from_spatial([[[1, 0, 0]]], TRAPS, usage=[[0], [1], [1]]), "was off"),
        (lambda: Captures.from_spatial([[1, 0, 0]], TRAPS, 3, usage=np.ones((3, 2))), "covers 2"),
        (lambda: Captures.from_spatial([[1]], [(0, np.nan)], 2), "both of its coordinates"),
        (lambda: Detectors(TRAPS, ids="aab"), "one entry for each"),
        (lambda: Detectors(TRAPS, ids=list("aab")), "'a' is repeated"),
        (lambda: Detectors(TRAPS, usage=[[1], [-1], [1]]), "detector '2' on occasion 1"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_shared_single_catch_trap_is_doubted():
    with pytest.warns(CRWarning, match="single-catch"):
        Captures.from_spatial([[[1, 0, 0]]] * 2, TRAPS, detector_type="single")


def test_a_study_cannot_be_changed_even_after_pickling():
    y, table = np.array([[[1, 0, 0]]]), pd.DataFrame({"mass": [1.0]})
    original = Captures.from_spatial(y, TRAPS, individuals=table)
    y[:], table["mass"] = 0, 9.0
    for data in (original, pickle.loads(pickle.dumps(original, protocol=4))):
        data.individuals.pop("mass")
        assert data.individuals["mass"].tolist() == [1.0]
        assert data == original
        for array in (*data.records, data.sampled, data.lost, data.ids, data.detectors[0].xy):
            assert not array.flags.writeable
        with pytest.raises(AttributeError):
            data.lost = None


def test_the_fingerprint_follows_content_not_storage():
    def study(**changes):
        return Captures.from_histories(["10", "11"], **{"individuals": {"m": [1, 2]}, **changes})

    assert study(individuals={"m": [1.0, 2.0]}, ids=[1, 2]) == study()
    others = [
        study(individuals={"m": [1, 3]}),
        study(ids=[2, 1]),
        study(lost=[0, 1]),
        study(strata=["a"]),
        study(occasion_table={"rain": [0, 1]}),
    ]
    assert len({data.fingerprint() for data in (study(), *others)}) == 6
    assert study().fingerprint()[:16] == "7d185541ac8d6992"


def test_reprs_neutralise_users_text():
    data = Captures.from_counts([1, 2], 3, stratum=["<script>", "\x1b[31m"])
    assert "<script>" not in data._repr_html_()
    assert "&lt;script&gt;: 1" in data._repr_html_()
    assert "\x1b" not in repr(data)
