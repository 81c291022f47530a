"""Other people's files, as they ship them."""

import numpy as np
import pytest

from crmodels import CRWarning, DataError, read_captures
from crmodels.io import read_mask, read_polygon
from tests.shared import secr_reference, shared_path, study, study_mask


def sample(name):
    return shared_path("files", name)


def size(data):
    return data.n, data.occasions, data.records.count.sum()


def captures(data):
    return set(data.to_frame()[["individual", "occasion", "detector"]].itertuples(index=False))


def test_stoats_read_identically_from_text_workbook_and_r():
    options = {"detectors": sample("secr/stoattrap.txt"), "detector_type": "multi"}
    text = read_captures(sample("secr/stoatcapt.txt"), **options)
    assert (size(text), len(text.detectors[0])) == ((20, 7, 30), 94)
    assert read_captures(sample("secr/stoat.xlsx"), detector_type="multi") == text
    assert read_captures(sample("secr/stoatDNA.RData")) == text
    assert captures(text) == captures(secr_reference("stoat")[0])


def test_ovenbirds_differ_between_text_and_r_only_in_repeats_within_a_day():
    def text(**options):
        nets = sample("secr/ovenbirdtrap.txt")
        return read_captures(sample("secr/ovenbirdcapt.txt"), detectors=nets, **options)

    with pytest.raises(DataError, match="'ovenCH', 'ovenCHp'. Choose one with `name`"):
        read_captures(sample("secr/ovenbird.RData"))
    by_net, by_day = (
        read_captures(sample("secr/ovenbird.RData"), name=x) for x in ("ovenCHp", "ovenCH")
    )
    assert size(text(detector_type="count")) == (103, 10, 222)
    assert text(detector_type="proximity", merge_repeats=True) == by_net
    assert (size(by_net), size(by_day)) == ((103, 10, 215), (103, 10, 192))
    assert by_net.nonspatial() == by_day.nonspatial()
    assert captures(by_day) == captures(secr_reference("oven")[0])
    assert by_day.ids[by_day.lost].tolist() == ["1911.52289"]


def test_captures_by_coordinates():
    with pytest.warns(CRWarning, match="V6 changes within animal"):
        data = read_captures(
            sample("secr/capt.txt"), detectors=sample("secr/trap.txt"), detector_type="single"
        )
    assert size(data) == (76, 5, 235)
    assert captures(data) == captures(secr_reference("captdata")[0])


def test_possums_with_their_mask_and_boundary():
    data = read_captures(sample("secr/possum.RData"))
    assert (size(data), data.detector_type, len(data.detectors[0])) == (
        (112, 5, 305),
        "single",
        180,
    )
    mask = read_mask(sample("secr/possum.RData"))
    assert (len(mask), mask.cell_area, list(mask.covariates)) == (5120, 400, ["d.to.shore"])
    assert mask.within(read_polygon(sample("secr/possumarea.txt"))).all()


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("capsid", 1),
        ("edwardsandeberhardt", 1),
        ("simple_closed1", 1),
        ("huggins", 2),
        ("multi_group", 4),
    ],
)
def test_mark_files_match_a_plain_tally(name, groups):
    path = sample(f"mark/{name}.inp")
    rows = [
        x.split("*/")[-1].strip("; ").split() for x in path.read_text().splitlines() if ";" in x
    ]
    signed = np.array([row[1:] for row in rows], dtype=int)
    counts = np.abs(signed)
    data = read_captures(path, groups=groups if groups > 1 else None)
    assert data.n_by_stratum.tolist() == counts.sum(axis=0).tolist()
    assert data.lost.sum() == -signed[signed < 0].sum()
    histories = np.array([list(row[0]) for row in rows], dtype=int)
    assert np.array_equal(data.histories(), histories.repeat(counts.sum(axis=1), axis=0))


def test_multistate_data_are_refused():
    with pytest.raises(DataError, match="line 2: .*multistate"):
        read_captures(sample("mark/mssurv.inp"))


def test_ocelots_hold_two_repeats_and_a_capture_at_a_camera_that_was_off():
    path = sample("oscr/ocelot.RData")
    with pytest.raises(DataError, match="(?s)3 problems.*'K' on occasion 5, when it was off"):
        read_captures(path)
    with pytest.warns(CRWarning, match="usage was set to 1 for 1 "):
        data = read_captures(path, detector_type="count", assume_working=True)
    assert (size(data), data.sampled.sum(axis=1).tolist()) == ((48, 96, 122), [44, 96])
    assert size(read_captures(path, name="edf1", merge_repeats=True)) == (22, 44, 40)


def test_tigers():
    data = read_captures(
        sample("spacecap/tigerCH.csv"), detectors=sample("spacecap/tigerTraps.csv")
    )
    assert size(data) == (44, 48, 68)
    assert data == study("tigers")
    assert read_mask(sample("spacecap/tigerHabitat.csv"), cell_area=336_000) == study_mask("tigers")


def test_leopard_cats():
    options = {"detectors": sample("camtrapr/camtraps.csv"), "occasion_length": 7}
    data = read_captures(sample("camtrapr/record_table.csv"), detector_type="count", **options)
    assert size(data) == (3, 7, 21)
    assert data.detectors[0].usage.sum(axis=1).tolist() == [43, 44, 38]


@pytest.mark.parametrize("name", ["hare_otis", "microtus", "deermice", "cottontail", "hiv_rome"])
def test_plain_histories(name):
    assert read_captures(shared_path("studies", name, "histories.csv")) == study(name)
