import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from crmodels import Captures, DataError, Detectors, datasets, read_captures
from crmodels.io import write_captures
from crmodels.io.atomic import replacing

STORED = Path(__file__).with_name("stored")
EXAMPLES = 40
PLAIN = st.sampled_from(["07", "7", "1911.52060", "1e5", "x", "Total", "ch", "Åsa", "a_b", "TRUE"])
AWKWARD = st.sampled_from(["NA", "NONE", "=1+1", "'=a", "#3", "-4", "a,b;=c", 'q"', "*/", "a\nb"])
NUMBERS = st.floats(-1e7, 1e7) | st.sampled_from([1.5, 1.25e-9, 526.125, 750.0, 1e22])


@st.composite
def studies(draw, text, spatial, dated, words=True):
    def each(values, size, **options):
        return draw(st.lists(values, min_size=size, max_size=size, **options))

    def table(rows):
        kinds = [NUMBERS | st.just(np.nan), *([text] if words else [])]
        names = draw(
            st.lists(st.sampled_from(["mass", "date", "n", "two words"]), max_size=2, unique=True)
        )
        return pd.DataFrame(
            {name: each(draw(st.sampled_from(kinds)), rows) for name in names}, index=range(rows)
        )

    n, T, S, K = (draw(st.integers(1, most)) for most in (4, 4, 3, 3))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    labels, home = each(text, S, unique=True), rng.integers(S, size=n)
    sampled = (rng.random((S, T)) < 0.7) | (np.arange(T) == rng.integers(T, size=(S, 1)))
    y = (rng.random((n, T)) < 0.5) & sampled[home]
    y[np.arange(n), sampled[home].argmax(axis=1)] = True
    animal, occasion = np.nonzero(y)
    options = {"detector": None, "count": None}
    if draw(spatial):
        kind = draw(st.sampled_from(["proximity", "count", "multi"]))
        arrays = [
            Detectors(
                np.reshape(each(NUMBERS, 2 * K), (K, 2)),
                ids=each(text, K, unique=True),
                usage=rng.choice([1, 1, 0.5, 12], size=(K, T)),
                covariates=pd.DataFrame({"cover": each(text, K)}) if draw(st.booleans()) else None,
            )
            for _ in range(draw(st.sampled_from([1, S])))
        ]
        options = {
            "detector": rng.integers(K, size=len(animal)),
            "count": rng.integers(1, 3, size=len(animal)) if kind == "count" else None,
            "detectors": arrays if len(arrays) > 1 else arrays[0],
            "detector_type": kind,
            "units": draw(st.sampled_from(["m", "km"])),
        }
    has_occasions = draw(dated)
    return Captures.from_records(
        animal,
        occasion if has_occasions else None,
        occasions=T,
        sampled=sampled,
        ids=each(text, n, unique=True),
        lost=(rng.random(n) < 0.3) & has_occasions,
        stratum=[labels[s] for s in home],
        strata=table(S).set_axis(labels),
        individuals=table(n),
        occasion_table=table(T),
        **options,
    )


ABLE_TO_HOLD = {
    ".nc": studies(PLAIN | AWKWARD | st.sampled_from(["", " a "]), st.booleans(), st.booleans()),
    ".csv": studies(PLAIN | AWKWARD, st.booleans(), st.booleans()),
    ".inp": studies(PLAIN | AWKWARD, st.just(False), st.just(True), words=False),
    ".txt": studies(PLAIN, st.just(True), st.just(True)),
}


@pytest.mark.parametrize("suffix", ABLE_TO_HOLD)
def test_what_is_written_reads_back_equal(suffix):
    @settings(
        max_examples=EXAMPLES // (4 if suffix == ".nc" else 1),
        derandomize=True,
        deadline=None,
        database=None,
    )
    @given(ABLE_TO_HOLD[suffix])
    def round_trip(data):
        with tempfile.TemporaryDirectory() as folder:
            assert read_captures(write_captures(data, Path(folder, "a" + suffix))[0]) == data

    round_trip()


@pytest.mark.parametrize("name", datasets.names())
def test_the_example_studies_survive_csv(tmp_path, name):
    write_captures(datasets.load(name), tmp_path / "a.csv")
    assert read_captures(tmp_path / "a.csv") == datasets.load(name)


def stored_study():
    return Captures.from_spatial(
        [[[1, 0], [0, 2], [0, 0]], [[0, 0], [1, 0], [1, 0]]],
        Detectors([(0, 0), (0.5, 0)], ids=["A", "B"], covariates={"cover": ["wood", "open"]}),
        {"east": 2, "west": 3, "north": 3},
        detector_type="count",
        usage=[[1, 1, 0.5], [0, 2, 1]],
        units="km",
        ids=["07", "7"],
        lost=[True, False],
        individuals={"sex": ["f", None], "mass": [np.nan, 12.5]},
        stratum=["east", "west"],
        strata=pd.DataFrame({"area": [1.5, 2, 3]}, index=["west", "east", "north"]),
        occasion_table={"rain": [0, 1, 0]},
    )


@pytest.mark.parametrize("name", ["version_1.nc", "version_1.csv", "version_1.txt"])
def test_files_of_version_1_still_open(name):
    assert read_captures(STORED / name) == stored_study()


def test_text_files_of_version_2_still_open():
    assert read_captures(STORED / "version_2.txt") == stored_study()
    measured = stored_study().replace(measurements={"kg": [1.5, None, 2, 2]})
    assert read_captures(STORED / "version_2.csv") == measured


def test_an_inp_of_version_1_still_opens():
    expected = stored_study().nonspatial().replace(individuals={"mass": [np.nan, 12.5]})
    assert read_captures(STORED / "version_1.inp") == expected


def stored_counts():
    sites = pd.DataFrame({"area": [1.5, 2]}, index=["west", "east"])
    patterns = {"P": [1, 0, 1, 1], "Q": [0, 1, 1, 0], "E 2": [0, 0, 1, 1], "count": [3, 2, 1, 1]}
    people = {**patterns, "sex": ["f", "m", None, "f"], "town": ["east", "west", "west", "east"]}
    return {
        "lists": Captures.from_lists(people, lists=["P", "Q", "E 2"], stratum="town", strata=sites),
        "removals": Captures.from_removals(
            {"east": [5, 0, 2], "west": [4, 1]}, [2, 1.5, 1], strata=sites
        ),
        "batches": Captures.from_batches(
            [6, 5], [1, 3], removed=[2, 0], marked=[4, 7], occasion_table={"rain": [0, 1, 0]}
        ),
    }


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@pytest.mark.parametrize("kind", ["lists", "removals", "batches"])
def test_files_of_version_4_still_open(kind, suffix):
    assert read_captures(STORED / f"version_4_{kind}{suffix}") == stored_counts()[kind]


def test_only_lists_removals_and_batches_need_version_4(tmp_path):
    for version, data in ((4, stored_counts()["removals"]), (1, datasets.load("voles"))):
        (path,) = write_captures(data, tmp_path / f"{version}.csv")
        assert path.read_text().startswith(f"# crmodels version: {version}\n")


@pytest.mark.parametrize(
    "data",
    [
        *stored_counts().values(),
        Captures.from_lists({"2019": [1, 0, 1], "2020": [0, 1, 1]}),
        Captures.from_lists({"id": [1, 1], "=x": [0, 1], "who": ["07", "NA"]}, individual="who"),
        Captures.from_lists({"male": [1, 0, 1, 1], "n": [0, 1, 0, 0]}),
        stored_counts()["lists"].select(occasions=["P", "Q"]),
        Captures.from_removals([[9, np.nan, 2, np.nan], [np.nan, 0, 0, np.nan]]),
        stored_counts()["removals"].select(strata="west"),
        Captures.from_batches({"Total": [4, 3], "a": [5, 2, 2]}, [[0, 1], [0, 0, 2]]),
        Captures.from_batches(
            {"a": [4, 3], "b": [5, 2]}, [[1, 1], [0, 2]], marked=[[2, 5], [0, 5]]
        ),
    ],
    ids=lambda data: data.kind,
)
def test_patterns_and_catches_survive_csv(tmp_path, data):
    assert read_captures(write_captures(data, tmp_path / "a.csv")[0]) == data


def test_newer_and_foreign_files_are_refused(tmp_path, read):
    with pytest.raises(DataError, match="newer crmodels"):
        read("# crmodels version: 5\nindividual,occasion\na,1\n")
    for attrs, message in (({"crmodels_captures_version": 5}, "Upgrade"), ({}, "not a study")):
        xr.Dataset(attrs=attrs).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
        with pytest.raises(DataError, match=message):
            read_captures(tmp_path / "a.nc")


@pytest.mark.parametrize("separator", ",;\t")
def test_exported_text_cannot_become_a_formula(tmp_path, separator):
    risky = ["=1+1", "+A1", "-A1", "@SUM(A1)", "a;=1", "a\t=1"]
    data = Captures.from_histories(["1"] * 6, ids=risky, stratum=risky, individuals={"=B1": risky})
    (path,) = write_captures(data, tmp_path / "a.csv")
    rows = csv.reader(path.read_text().splitlines(), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.inp", stored_study(), "no detectors"),
        ("a.inp", stored_study().nonspatial(), "'sex' is text"),
        ("a.inp", datasets.load("voles"), "totals"),
        ("a.txt", datasets.load("voles"), "detector and occasion"),
        ("a.txt", stored_study().replace(individuals={"a": ["=1", "b"]}), "formula"),
        ("a.csv", Captures.from_histories(["1"], ids=[" a"]), "unchanged"),
        ("a.doc", stored_study(), "end the name"),
        ("a.inp", stored_counts()["batches"], "cannot hold the study's batches.*or CSV"),
        ("a.csv", Captures.from_removals([[2, 1], [3, 1]]).pooled(), "holds the catches.*netCDF"),
    ],
    ids=range(9),
)
def test_what_a_format_cannot_hold_is_refused_and_nothing_is_left(tmp_path, name, data, message):
    with pytest.raises(DataError, match=message):
        write_captures(data, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("existing", ["a.csv", "a_detectors.csv"])
def test_nothing_is_overwritten_unasked(tmp_path, existing):
    (tmp_path / existing).write_text("field notes")
    with pytest.raises(DataError, match="overwrite=True"):
        write_captures(stored_study(), tmp_path / "a.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["field notes"]
    write_captures(stored_study(), tmp_path / "a.csv", overwrite=True)
    assert read_captures(tmp_path / "a.csv") == stored_study()


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
