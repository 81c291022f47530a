"""A part of a study, and pooled occasions, against the same done to a dense array."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from crmodels import Captures, CRWarning, DataError, Detectors

XY, IDS = np.array([(0, 0), (50, 0), (0, 50)]), np.array([*"ABC"])
QUICK = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def dense(seed, kind):
    rng = np.random.default_rng(seed)
    usage = rng.choice([0, 1, 2.5], (3, 5))
    usage[0] = 1
    y = rng.poisson(0.3, (8, 5, 3)) * (usage.T > 0)
    y = y if kind == "count" else np.minimum(y, 1)
    y = y * (y.cumsum(axis=2) == 1) if kind == "multi" else y
    return y[y.any(axis=(1, 2))], usage


def study(y, usage, kind, k=slice(None), **options):
    array = Detectors(XY[k], ids=IDS[k], usage=usage)
    return Captures.from_spatial(y, array, detector_type=kind, **options)


def flags(size):
    return st.lists(st.booleans(), min_size=size, max_size=size).filter(any).map(np.array)


@QUICK
@given(st.integers(0, 99), flags(5), flags(3))
def test_a_selection_is_a_slice(seed, t, k):
    y, usage = dense(seed, "count")
    seen = y[:, t][:, :, k].any(axis=(1, 2))
    assume(seen.any())
    mass = np.arange(len(y))
    data = study(y, usage, "count", individuals={"mass": mass}, occasion_table={"rain": range(5)})
    part = data.select(occasions=np.flatnonzero(t) + 1, detectors=IDS[k])
    tables = {"individuals": {"mass": mass[seen]}, "occasion_table": {"rain": np.flatnonzero(t)}}
    assert part == study(
        y[seen][:, t][:, :, k], usage[k][:, t], "count", k, ids=data.ids[seen], **tables
    )
    dropped = (f"{(~seen).sum()} histories with no capture left were dropped",) * (not seen.all())
    has_gap = bool((np.diff(np.flatnonzero(t)) > 1).any())
    assert part.notes == dropped + ("occasions between others were left out",) * has_gap


@QUICK
@given(st.integers(0, 99), st.integers(1, 5), st.sampled_from(["count", "proximity", "multi"]))
def test_pooling_is_a_sum(seed, size, kind):
    y, usage = dense(seed, kind)
    pieces = [y[:, t : t + size] for t in range(0, 5, size)]
    if kind == "multi":
        pieces = [x * (x.sum(axis=2).cumsum(axis=1) == 1)[:, :, None] for x in pieces]
    pooled = np.stack([x.sum(axis=1) for x in pieces], axis=1)
    effort = np.add.reduceat(usage, range(0, 5, size), axis=1)
    expected = study(pooled if kind == "count" else np.minimum(pooled, 1), effort, kind)
    assert study(y, usage, kind).pool_occasions(size) == expected
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CRWarning)
        assert study(y, usage, kind).nonspatial().pool_occasions(size) == expected.nonspatial()


def test_unequal_pools_get_a_warning():
    with pytest.warns(CRWarning, match="from 1 to 2"):
        Captures.from_histories(["101"]).pool_occasions(["a", "a", "b"])
    with pytest.raises(DataError, match="neighbouring"):
        Captures.from_histories(["101"]).pool_occasions(["a", "b", "a"])


def test_a_loss_counts_only_inside_the_part():
    data = Captures.from_histories(["1100", "1001"], lost=[True, True])
    assert data.select(occasions=[1, 2, 3]).lost.tolist() == [True, False]
    with pytest.warns(CRWarning, match="'1' was lost at a capture that was left out"):
        data.select(occasions=[1, 3])


def test_strata_keep_their_own_length_and_may_be_empty():
    data = Captures.from_histories(
        ["100", "011"], stratum=["x", "y"], occasions=[2, 3], individuals={"sex": ["f", "m"]}
    )
    assert data.select(strata="x").histories().tolist() == [[1, 0]]
    assert data.select({"sex": "f"}).n_by_stratum.tolist() == [1, 0]
    assert data.select(occasions=[3]).strata.index.tolist() == ["y"]
    with pytest.raises(DataError, match="No 'sex' is 'F'. Choose from 'f', 'm'"):
        data.select({"sex": "F"})


def test_periods_states_and_measurements_follow():
    data = Captures.from_histories(["1020"], states=[*"ns"], periods=[1, 1, 2, 3], times=[0, 2, 5])
    part = data.replace(measurements={"kg": [7, 9]}).select(occasions=[3, 4])
    assert (part.times.tolist(), part.state.tolist()) == ([2, 5], [1])
    assert part.measurements["kg"].tolist() == [9]
    with pytest.raises(DataError, match="different periods"):
        data.without("states").pool_occasions(2)
