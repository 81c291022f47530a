"""The m-array, the checks of an open study, and sessions joined into periods."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crmodels import Captures, CRWarning, DataError
from crmodels.captures.periods import by_period, check_open

seeds = given(seed=st.integers(0, 10**6))
quick = settings(max_examples=25, deadline=None, derandomize=True)


@quick
@seeds
def test_the_m_array_counts_each_release_once(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(1, 3, (30, 4)).repeat([2, 1, 3, 1], axis=1)
    y = states * (rng.random((30, 7)) < 0.3)
    y = y[y.any(axis=1)]
    lost = rng.random(len(y)) < 0.2
    periods = [1, 1, 2, 3, 3, 3, 4]
    data = Captures.from_histories(y, periods=periods, states=["a", "b"], lost=lost)
    expected = Counter()
    for history, is_lost in zip(y, lost, strict=True):
        seen = sorted({f"{j} {'-ab'[x]}" for j, x in zip(periods, history, strict=True) if x})
        expected.update(zip(seen, seen[1:] + ["never"] * (not is_lost), strict=False))
    found = data.m_array()
    counts = found.drop(columns="released").stack()
    assert counts[counts > 0].to_dict() == {k: x for k, x in expected.items() if k[0][0] != "4"}
    assert (found["released"] * 2 == found.sum(axis=1)).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Captures.from_counts([1, 2], 3), "totals"),
        (Captures.from_histories(["11"], periods=[1, 1]), "one period only"),
        (Captures.from_histories(["10"], sampled=[1, 0]), "one period only"),
        (Captures.from_histories(["1100", "0011"], periods=[1, 1, 2, 2]), "two periods"),
        (Captures.from_histories(["121"], periods=[1, 1, 2], states=["a", "b"]), "in period 1"),
    ],
)
def test_studies_that_say_nothing_of_survival_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        check_open(data)


def test_sessions_and_years_that_were_not_declared_are_doubted():
    with pytest.warns(CRWarning, match="several strata"):
        check_open(Captures.from_histories(["11", "11"], ids=["a", "a"], stratum=[1, 2]))
    with pytest.warns(CRWarning, match="unevenly"):
        check_open(Captures.from_histories(["1111"], periods=[2001, 2001, 2002, 2005]))


@quick
@seeds
def test_joining_sessions_undoes_splitting_them(seed):
    rng = np.random.default_rng(seed)
    y = (rng.random((8, 3, 2, 3)) < 0.3) * 1  # animal, session, occasion, detector
    y[0, :, 0, 0] = 1
    y = y[y.any(axis=(1, 2, 3))]
    animal, session = np.nonzero(y.any(axis=(2, 3)))
    shuffled, xy = rng.permutation(len(animal)), np.array([(0, 0), (50, 0), (0, 50)])
    animal, session = animal[shuffled], session[shuffled]
    ids, labels = np.array(list("abcdefgh"))[: len(y)], np.array(["wet", "dry", "cold"])
    arrays = {"wet": xy, "dry": xy, "cold": xy * [1, 2]}
    split = Captures.from_spatial(
        y[animal, session], arrays, ids=ids[animal], stratum=labels[session]
    )
    joined = split.strata_as_periods({"wet": 0, "dry": 0.5, "cold": 2})
    assert joined.ids.tolist() == ids.tolist()
    assert (joined.histories() == y.any(axis=3).reshape(len(y), 6)).all()
    assert (by_period(joined) == y.any(axis=(2, 3))).all()
    assert joined.period_table["session"].tolist() == labels.tolist()
    assert joined.detectors[0].usage.sum(axis=0).tolist() == [3] * 6
    places = [sorted(map(tuple, data._locations())) for data in (split, joined)]
    assert places[0] == places[1]


def test_a_frame_gives_its_states_back():
    data = Captures.from_histories(["102", "021"], states=["up", "down"], times=[0, 1, 3])
    assert Captures.from_frame(data.to_frame(), states=data.states, times=data.times) == data
