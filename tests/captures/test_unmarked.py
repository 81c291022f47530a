"""Counts without identity, marks, telemetry and marking."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import crmodels as cr
from crmodels import Captures, CRWarning, DataError
from crmodels.captures import rough_sigma

STORED = Path(__file__).parents[1] / "io" / "stored"
CAMERAS = pd.DataFrame({"detector": [3, 1, 2], "x": [0, 100, 200], "y": [0, 0, 50]})
USAGE = [[1, 1], [1, 1], [1, 0]]
COUNTS = np.array([[1, 0], [2, 5], [4, 0]])
FIXES = pd.DataFrame({"animal": [3.0, 3, 9, 9], "x": [0, 30, 150, 110], "y": [10, -40, 0, 60]})
UNEVEN = pd.DataFrame({"session": ["a", "b"], "detector": 1, "occasion": [3, 1], "count": 1})
SPACE = {"detectors": CAMERAS, "detector_type": "count", "occasions": 2}
SEEN = Captures.from_records([0, 1], [0, 1], [0, 1], ids=[3, "A7"], usage=USAGE, **SPACE)
TWO = Captures.from_records([0, 1], [0, 1], [0, 1], ids=[3, 3], stratum=[1, 2], **SPACE)


def marking(ids=(3, "A7", 9), **options):
    options = {"detectors": [(10, 10), (90, 0)], "detector_type": "multi", **options}
    return Captures.from_records(range(3), [0, 0, 0], [0, 1, 1], ids=ids, occasions=1, **options)


def everything():
    return TWO.replace(
        unmarked={1: COUNTS, 2: 2 * COUNTS},
        unidentified={1: 4, 2: 0},
        marked=[1, 2],
        telemetry=FIXES.assign(session=2),
        marking=marking([3, 3, 9], stratum=[1, 2, 2]),
    )


def dense(counts, stratum=0):
    own, y = counts[counts["stratum"] == stratum], np.zeros((3, 2), dtype=int)
    y[own["detector"], own["occasion"]] = own["count"]
    return y.tolist()


@settings(max_examples=15, derandomize=True, deadline=None)
@given(arrays(np.int64, (3, 2), elements=st.integers(0, 3)), st.permutations(range(3)))
def test_every_form_of_counts_gives_one_study(y, order):
    data = SEEN.replace(unmarked=(y := y * USAGE))
    assert dense(data.unmarked) == y.tolist()
    wide = pd.DataFrame(y, index=[3, 1, 2], columns=[1, 2]).iloc[order, ::-1]
    long = wide.rename_axis(index="detector", columns="occasion").stack()
    for form in (
        wide,
        wide.add_prefix("visit").rename_axis("Detector").reset_index(),
        long,
        long[long > 0].reset_index(name="count"),
        {"all": np.where(USAGE, y, np.nan)},
        data.unmarked,
    ):
        assert SEEN.replace(unmarked=form) == data
    assert SEEN.replace(unmarked=wide.sum(axis=1)) == SEEN.replace(unmarked=y.sum(axis=1))


def test_totals_and_zeros():
    assert SEEN.replace(unidentified=49).unidentified.to_numpy().tolist() == [[0, -1, -1, 49]]
    by_occasion = pd.DataFrame({"occasion": [2], "count": [3]})
    assert SEEN.replace(unmarked=by_occasion).unmarked.to_numpy().tolist() == [[0, 1, -1, 3]]
    assert SEEN.unmarked is None and SEEN.replace(unmarked=0 * COUNTS).unmarked.empty


def test_indices_that_come_back_are_right_or_refused():
    data = TWO.replace(unmarked={1: 0 * COUNTS, 2: [[0, 0], [0, 7], [0, 0]]})
    own = data.unmarked
    assert own.to_numpy().tolist() == [[1, 1, 1, 7]]  # each of which is a valid label too
    assert TWO.replace(unmarked=own) == data
    for changed in pd.DataFrame(own.to_dict()), own.assign(occasion=2), own.drop(columns="stratum"):
        with pytest.raises(DataError, match="indices from 0"):
            TWO.replace(unmarked=changed)
    whole = everything()
    assert whole.replace(telemetry=whole.telemetry) == whole
    with pytest.raises(DataError, match="indices from 0"):
        TWO.replace(telemetry=pd.DataFrame(whole.telemetry.to_dict()))


def test_fingerprints_of_earlier_studies_stay():
    assert cr.read_captures(STORED / "version_2.nc").fingerprint()[:12] == "5181a1bd598a"
    assert SEEN.replace(unidentified=COUNTS).fingerprint()[:12] == "e90b871003b3"
    assert SEEN.fingerprint()[:12] == "0dd4dba0efe2"
    data = everything()
    assert len({data, *map(data.without, data.extras)}) == 6
    assert data.without(*data.extras) == TWO
    assert SEEN.replace(unmarked=COUNTS) != SEEN.replace(unidentified=COUNTS)


def test_marks_and_telemetry():
    data = SEEN.replace(telemetry=FIXES, marked=3)
    assert data.telemetry["individual"].tolist() == ["3", "3", "9", "9"]
    assert "4 fixes of 2 animals, 1 of them identified" in repr(data)
    assert SEEN.replace(marking=marking()).marked.tolist() == [3]
    assert everything().with_records([], [], [], stratum_index=[]).extras == []


def test_fixes_in_degrees_follow_a_projected_study():
    pytest.importorskip("pyproj")
    places = [(-76.30, 34.70), (-76.29, 34.70)]
    data = Captures.from_unmarked([1, 2], places, occasions=1, crs="EPSG:4326")
    data = data.replace(telemetry=pd.DataFrame(places, columns=["x", "y"]).assign(id="a"))
    np.testing.assert_allclose(data.telemetry[["x", "y"]], data.detectors[0].xy)


def test_fixes_far_from_an_animals_records_are_doubted():
    near = pd.DataFrame({"id": 3, "x": [200, 203, 198, 201, 204], "y": [50, 47, 52, 55, 49]})
    with pytest.warns(CRWarning, match="'3' was identified only far from its fixes"):
        SEEN.replace(telemetry=near)


def test_counts_alone(tmp_path):
    by_occasion = Captures.from_unmarked({"b": COUNTS, "a": COUNTS[:, :1]}, CAMERAS)
    totals = Captures.from_unmarked([0, 0, 0], CAMERAS, usage=USAGE)
    assert by_occasion.sampled.tolist() == [[True, False], [True, True]]
    for data, has_occasions in (by_occasion, True), (totals, False):
        assert (data.n, data.detector_type, rough_sigma(data)) == (0, "count", 100)
        saved = cr.read_captures(*cr.write_captures(data, tmp_path / "x.nc", overwrite=True))
        for same in saved, data.select(detectors=[1, 2, 3]), data.replace(strata=data.strata):
            assert same == data and same.has_occasions == has_occasions
    assert by_occasion.to_frame().groupby("stratum")["count"].sum().tolist() == [7, 12]


def test_netcdf_keeps_them_in_version_3_and_text_refuses(tmp_path):
    import xarray as xr

    data = everything()
    assert cr.read_captures(STORED / "version_3.nc") == data == pickle.loads(pickle.dumps(data))
    for study, version in (data, 3), (TWO.replace(unidentified={1: 1, 2: 1}), 2), (TWO, 1):
        (path,) = cr.write_captures(study, tmp_path / f"{version}.nc")
        assert xr.load_dataset(path, engine="h5netcdf").crmodels_captures_version == version
    for name in data.extras:
        for suffix in "csv", "txt", "inp":
            with pytest.raises(DataError, match=f"cannot hold the study's {name}"):
                cr.write_captures(data.without(*{*data.extras} - {name}), tmp_path / f"x.{suffix}")


def test_a_part_of_the_study_keeps_its_own():
    second = everything().select(strata=2)
    assert dense(second.unmarked) == (2 * COUNTS).tolist() and second.unidentified.empty
    assert second.marked.tolist() == [2] and second.marking.ids.tolist() == ["3", "9"]
    assert second.telemetry["stratum"].tolist() == [0] * 4
    part = SEEN.replace(unmarked=COUNTS, marked=5).select(occasions=[1], detectors=[1, 2])
    assert part.n == 0 and part.marked.tolist() == [5]
    assert part.unmarked.to_numpy().tolist() == [[0, 0, 0, 2], [0, 0, 1, 4]]


def test_pooling_adds_up():
    data = everything()
    assert data.pool_occasions(2).unmarked["count"].tolist() == [1, 7, 4, 2, 14, 8]
    assert data.pool_occasions(2).extras == data.extras
    one = data.without("telemetry", "marking").pooled()
    assert dense(one.unmarked) == (3 * COUNTS).tolist() and one.marked.tolist() == [3]
    assert data.to_frame().groupby("identity")["count"].sum().tolist() == [2, 4, 36]


def long(**columns):
    return pd.DataFrame({"detector": ["1"], "occasion": [1], "count": [1]} | columns)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"unmarked": COUNTS + 1}, "nothing was sampled: 1 at detector '2' on occasion 2"),
        ({"unmarked": [1, 0.5, 0]}, "0.5 at detector '1'.*whole"),
        ({"unmarked": [1, -1, 0]}, "-1 at detector '1'"),
        ({"unmarked": [1, np.nan, 0]}, "no count at detector '1'"),
        ({"unmarked": COUNTS.T}, "Transpose"),
        ({"unmarked": pd.Series({"01": 2})}, "unknown detector '01'"),
        ({"unmarked": CAMERAS}, "'x', 'y', and no 'count'"),
        ({"unmarked": long(detector=["9"])}, "Row 0.*unknown detector '9'"),
        ({"unmarked": long(occasion=[0])}, "numbered from 1 to 2"),
        ({"unmarked": long(species=["fox"])}, "'species', which would be ignored"),
        ({"marked": 1}, "2 animals were identified, but `marked` is 1"),
        ({"marked": 2, "telemetry": FIXES}, "3 animals were identified or collared"),
        ({"marked": 2.5}, "whole numbers"),
        ({"telemetry": FIXES.assign(animal="a07 ")}, "differs from 'A7' only in how"),
        ({"telemetry": FIXES.assign(x=[0, 1, np.nan, 2])}, "Row 2 of `telemetry` lacks"),
        ({"telemetry": FIXES.assign(x=FIXES.x / 1e3, y=FIXES.y / 1e3)}, "units seem to differ"),
        ({"telemetry": FIXES.assign(x=FIXES.x / 1e5 - 76, y=FIXES.y / 1e5 + 34)}, "degrees"),
        ({"telemetry": FIXES.assign(x=FIXES.x + 350_000)}, "far from all detectors"),
        ({"marking": marking([3, "a7", 9])}, "'A7' is identified.*It has 'a7'"),
        ({"marking": marking([3, "A7", 8]), "telemetry": FIXES}, "'9' is in `telemetry`"),
        ({"marking": marking(), "marked": 4}, "`marking` has 3 animals"),
        ({"marking": marking(lost=[0, 0, 1])}, r"'9'.*select\(animals="),
        ({"marking": marking(units="km")}, "same `units`"),
        ({"marking": marking(stratum=[1, 1, 2])}, "same `strata`"),
        ({"marking": marking().nonspatial()}, "need `detectors`"),
    ],
)
def test_bad_parts(parts, message):
    with pytest.raises(DataError, match=message):
        SEEN.replace(**parts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.select(occasions=[1]), "unidentified records have no occasion"),
        (lambda x: x.select(detectors=[1, 3]), "unidentified records have no detector"),
        (lambda x: x.select(animals=[True, False]), "some of its animals"),
        (lambda x: x.pooled(), r"without\('telemetry', 'marking'\)"),
        (lambda x: x.nonspatial(), "cannot be collapsed"),
        (lambda x: x.strata_as_periods(), "cannot be joined"),
        (lambda x: x.replace(strata=[2, 1]), "cannot be regrouped"),
        (lambda x: x.replace(sampled=[[1, 0], [1, 1]]), "nothing was sampled"),
        (lambda x: x.replace(marked=3), "each of '1', '2'"),
        (lambda x: x.replace(unmarked=COUNTS), "dict of counts by stratum"),
        (lambda x: Captures.from_unmarked([1, 2, 3], CAMERAS), "`occasions` is needed"),
        (lambda x: Captures.from_unmarked(UNEVEN, CAMERAS), "`occasions` is needed"),
    ],
)
def test_what_would_lose_them_is_refused(change, message):
    with pytest.raises(DataError, match=message):
        change(everything())


@pytest.mark.parametrize(
    "titles", [("station", "w1", "w2"), ("w1", "w2", "total"), ("jan", "feb", "Total")]
)
def test_a_column_that_is_no_occasion_is_not_counted(titles):
    xy, frame = [(0, 0), (50, 0)], pd.DataFrame([[1, 0, 1], [2, 1, 3]], columns=titles)
    with pytest.raises(cr.DataError, match="may not be an occasion's counts"):
        cr.Captures.from_unmarked(frame, xy)
    months = frame.set_axis(["jan", "feb", "mar"], axis=1)
    assert cr.Captures.from_unmarked(months, xy).unmarked["count"].sum() == 8
