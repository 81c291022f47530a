"""Periods, states, measurements and unidentified records."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from crmodels import Captures, DataError
from crmodels.captures import regroup

Y = ["1020", "0011", "2000"]
PLAIN = Captures.from_histories(["1010", "0011", "1000"])
TRAPS = [(0, 0), (50, 0)]
SPATIAL = Captures.from_spatial([[[1, 0], [0, 0]]], TRAPS, usage=[[1, 1], [1, 0]])


def everything():
    options = {"periods": ["may", "may", "july", "july"], "times": [2020, 2022.5]}
    data = Captures.from_histories(Y, states=["north", "south"], **options)
    measured = {"mass": [20, 21.5, np.nan, 19, 25], "note": ["=1", None, "b", "b", "c"]}
    return data.replace(measurements=measured, unidentified=[0, 3, 0, 1])


def test_what_they_hold():
    data = everything()
    assert data.extras == ["periods", "states", "measurements", "unidentified"]
    assert (data.periods.tolist(), data.times.tolist()) == ([0, 0, 1, 1], [2020, 2022.5])
    assert data.to_frame()["state"].tolist() == ["north", "south", "north", "north", "south"]
    assert data.to_frame()["mass"][1] == 21.5
    assert data.unidentified.to_numpy().tolist() == [[0, 1, -1, 3], [0, 3, -1, 1]]
    assert "unidentified records    4" in repr(data)
    assert pickle.loads(pickle.dumps(data)) == data
    with pytest.raises(ValueError, match="read-only"):
        data.state[0] = 1


def test_each_changes_the_study_and_the_defaults_do_not():
    data = everything()
    assert len({data, *(data.without(name) for name in data.extras)}) == 5
    assert data.without(*data.extras) == PLAIN
    assert PLAIN.replace(periods=["a", "b", "c", "d"], times=[0, 1, 2, 3]) == PLAIN
    assert (PLAIN.periods.tolist(), PLAIN.times.tolist()) == ([0, 1, 2, 3], [0, 1, 2, 3])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.permutations(range(5)))
def test_values_follow_their_records_in_any_order(order):
    data = everything().without("unidentified", "periods")
    shuffled = Captures.from_records(
        *data.records.take(np.array(order)),
        occasions=4,
        states=data.states,
        state=data.state[order],
        measurements=data.measurements.iloc[order],
    )
    assert shuffled == data


def test_unidentified_records_at_detectors():
    by_occasion = SPATIAL.replace(unidentified=[[0, 2], [5, 0]]).unidentified
    assert by_occasion.to_numpy().tolist() == [[0, 1, 0, 2], [0, 0, 1, 5]]
    assert SPATIAL.replace(unidentified=[0, 7]).unidentified.to_numpy().tolist() == [[0, -1, 1, 7]]


def test_they_survive_other_changes():
    data = everything()
    assert data.replace(individuals={"sex": list("fmf")}).extras == data.extras
    grouped = data.without("unidentified").replace(stratum=list("aba"))
    assert grouped.pooled() == data.without("unidentified")
    other = data.with_records([0, 0], [3, 1], stratum_index=[0], state=[0, 1])
    assert (other.extras, other.state.tolist()) == (["periods", "states"], [1, 0])
    ended = Captures._of(regroup.ended(data, np.array([0, 4, 4])))
    assert ended.state.tolist() == [0, 0, 0, 1] and ended.measurements["mass"][0] == 20


def test_netcdf_keeps_them_and_text_refuses(tmp_path):
    data = everything()
    assert cr.read_captures(*cr.write_captures(data, tmp_path / "study.nc")) == data
    assert cr.read_captures(Path(__file__).parents[1] / "io" / "stored" / "version_2.nc") == data
    with pytest.raises(DataError, match="cannot hold the study's"):
        cr.write_captures(data, tmp_path / "study.csv")


@pytest.mark.parametrize("name", ["periods", "states", "unidentified"])
def test_a_closed_model_does_not_ignore_them(name):
    data = everything()
    data = data.without(*(x for x in data.extras if x not in (name, "measurements")))
    with pytest.raises(cr.ModelError, match=f"would ignore.*without\\('{name}'\\)"):
        cr.m0(data)
    assert cr.m0(data.without(name)).crmodels.data.n == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PLAIN.replace(times=[0, 2, 2, 3]), r"times\[2\]` is 2.*later"),
        (lambda: PLAIN.replace(times=[0, 1, np.nan, 3]), r"times\[2\]` is nan"),
        (lambda: PLAIN.replace(periods=[1, 1, 2, 2], times=[0, 1, 2, 3]), "each of 2 periods"),
        (lambda: PLAIN.replace(periods=[1, 2, 1, 2]), "returns to '1' on occasion 3"),
        (lambda: PLAIN.replace(times=np.arange(4).astype("datetime64[D]")), "must be numbers"),
        (lambda: Captures.from_counts([1], 2).replace(times=[0, 5]), "give histories"),
        (
            lambda: Captures.from_histories(["013"], states=["a", "b"]),
            "state number 3 on occasion 3",
        ),
        (lambda: Captures.from_histories(Y, states=["a", "a"]), "distinct names"),
        (lambda: Captures.from_histories(Y, states="ab"), "a list"),
        (lambda: everything().with_records([0], [0], stratum_index=[0]), "Give both"),
        (lambda: PLAIN.replace(measurements={"mass": [1, 2, 3]}), "each of 5 records"),
        (lambda: PLAIN.replace(measurements={"count": range(5)}), "name in use"),
        (lambda: PLAIN.replace(unidentified=[1, 2]), "a count an occasion"),
        (lambda: PLAIN.replace(unidentified=[1, 2, 0.5, 0]), "whole numbers"),
        (lambda: SPATIAL.replace(unidentified=[[0, 0], [0, 1]]), r"\[1, 1\]` counts records where"),
        (lambda: SPATIAL.replace(unidentified=[1, 1]).nonspatial(), "cannot be collapsed"),
        (lambda: everything().replace(stratum=list("aba")), "cannot be regrouped"),
        (lambda: PLAIN.without("time"), "no 'time'"),
    ],
)
def test_errors(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_new_covariate_cannot_take_the_name_of_a_measurement():
    for name in "mass", "state":
        with pytest.raises(DataError, match=f"{name}.*Rename"):
            everything().replace(individuals={name: [1, 2, 3]})
