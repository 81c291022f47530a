"""secr reads in our files the study that we hold. Its rules for reading are restated here."""

import numpy as np
import pandas as pd
import pytest

from crmodels import Captures, Detectors, read_captures, write_captures


def study(labels=("s",), step=50.0, usage=None, **options):
    rows = [(s, *row) for s in labels for row in [("a", 1, "A"), ("b", 2, "B")]]
    arrays = {
        s: Detectors([(0, 0), (step * (i + 1), 0)], ids=["A", "B"], usage=usage)
        for i, s in enumerate(labels)
    }
    frame = pd.DataFrame(rows, columns=["stratum", "individual", "occasion", "detector"])
    return Captures.from_frame(frame, detectors=arrays, detector_type="proximity", **options)


def exported(data, folder):
    """The rows of the capture file, and of each trap file in the order of their names."""
    path, *files = write_captures(data, folder / "a.txt")
    assert read_captures(path) == data
    assert files == sorted(files)
    return [
        [line.split() for line in own.read_text().splitlines() if not line.startswith("#")]
        for own in (path, *files)
    ]


@pytest.mark.parametrize(
    "labels",
    [
        ("grid2", "grid10"),
        ("10", "9", "2.5"),
        ("b", "A", "C"),
        ("a_b", "aa"),
        ("07", "7"),
        [f"g{i}" for i in range(12)],
    ],
)
@pytest.mark.parametrize("collation", [str, str.casefold, lambda x: x.replace("_", "").casefold()])
def test_sorted_sessions_get_their_own_traps(tmp_path, labels, collation):
    data = study(labels)
    captures, *traps = exported(data, tmp_path)
    written = list(dict.fromkeys(row[0] for row in captures))
    are_numbers = all(label.replace(".", "").isdecimal() for label in written)
    east = dict(zip(sorted(written, key=float if are_numbers else collation), traps, strict=True))
    order = dict.fromkeys(data.stratum_index)
    assert [float(east[x][1][1]) for x in written] == [data.detectors[s].xy[1, 0] for s in order]


def test_usage_shows_the_last_occasions(tmp_path):
    _, traps = exported(study(occasions=6), tmp_path)
    assert "".join(traps[0][3:]) == "111111"


@pytest.mark.parametrize(
    "usage", [[[7, 7, 3]] * 2, [[10] * 3] * 2, [[1, 1], [1, 12]], [[0.5, 1e-7]] * 2]
)
def test_effort_cannot_pass_for_digits(tmp_path, usage):
    _, traps = exported(study(usage=usage), tmp_path)
    assert np.array([row[3:] for row in traps], dtype=float).tolist() == usage
    assert len({len("".join(row[3:])) for row in traps}) > 1
    assert "binary.usage = FALSE" in (tmp_path / "a.txt").read_text()


@pytest.mark.parametrize("step", [1.5, 0.1 + 0.2, 4321.0987654321987])
def test_kilometres_are_written_as_metres(tmp_path, step):
    _, traps = exported(study(step=step, units="km"), tmp_path)
    assert float(traps[1][1]) == pytest.approx(1000 * step, rel=1e-15)
