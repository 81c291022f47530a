"""Damaged, unwritable and growing caches, each in a folder of the test's own."""

import json
import os
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

import crmodels as cr
from crmodels.kernels import cache_files, floor
from crmodels.kernels.data import as_data

ROOT = Path(cr.__file__).parents[1]
posix = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's folders")


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "one bit": flipped,
    "no checksum": lambda content: content[:-32],
}


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Makes the same cached function anew, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (source := tmp_path / "double.py").write_text("def double(x):\n    return 2 * x\n")

    def make():
        names = {"__name__": "crmodels.kernels"}
        exec(compile(source.read_text(), source, "exec"), names)
        return numba.njit(cache=True)(names["double"])

    return make


def was_loaded(function, x=21):
    assert function(x) == 2 * x
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize(
    ("suffix", "damage"), [*(("nbc", x) for x in DAMAGE), ("nbi", "cut"), ("nbi", "zeros")]
)
def test_a_damaged_file_is_rebuilt_in_its_place(kernel, tmp_path, suffix, damage):
    assert not was_loaded(kernel())
    files = sorted(tmp_path.rglob("*.nb?"))
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not was_loaded(kernel())
    assert was_loaded(kernel())
    assert sorted(tmp_path.rglob("*.nb?")) == files


def test_code_for_another_signature_is_not_run(kernel, tmp_path):
    assert not was_loaded(kernel(), 1) and not was_loaded(kernel(), 0.5)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert was_loaded(kernel(), 1) and not was_loaded(kernel(), 0.5)


def test_a_cache_that_stops_taking_files_is_done_without(kernel, tmp_path):
    assert not was_loaded(kernel())
    for path in list(tmp_path.rglob("*.nb?")):
        path.unlink()
        path.mkdir()
    assert not was_loaded(kernel())


@posix
def test_kernels_are_kept_beside_pytensors_code_as_a_last_resort(kernel, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").write_text("a file, so that even root cannot write in it")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    config = type("Config", (), {"base_compiledir": tmp_path / "pytensor"})
    monkeypatch.setattr(cache_files, "pytensor", type("PyTensor", (), {"config": config}))
    assert not was_loaded(kernel()) and was_loaded(kernel())
    assert len(list((tmp_path / "pytensor").rglob("*.nbc"))) == 1


def test_equal_data_have_one_key_in_the_cache():
    nodes = [as_data([3]).owner for _ in range(2)]
    assert nodes[0].op != nodes[1].op
    assert len({numba_funcify_and_cache_key(node.op, node=node)[1] for node in nodes}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["marginal", "augmented", "ordered", "count_prior"])
def test_a_refit_writes_nothing(method, monkeypatch):
    def fit():
        model = cr.m0(cr.datasets.load("voles"), method=method, N_prior="uniform", M=116)
        cr.sample(model, 10, tune=10, chains=1, cores=1, progressbar=False, check=False)

    fit()
    written = []
    monkeypatch.setattr(cache_files.CheckedFiles, "save", lambda *what: written.append(what))
    fit()
    assert not written


def run(code, tmp_path, **settings):
    """Run Python for a user whose home is under a file, where even root cannot write."""
    (tmp_path / "file").write_text("")
    (tmp_path / "tmp").mkdir(exist_ok=True)
    ours = ("PYTENSOR", "NUMBA_CACHE", "XDG_", "MPLCONFIG")
    environment = {name: x for name, x in os.environ.items() if not name.startswith(ours)}
    environment |= {"HOME": tmp_path / "file" / "home", "TMPDIR": tmp_path / "tmp", **settings}
    environment = {name: str(x) for name, x in environment.items()}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


FLAGS = "import crmodels, os; print(os.environ.get('PYTENSOR_FLAGS'))"


@posix
def test_folders_that_work_are_left_alone(tmp_path):
    (home := tmp_path / "home").mkdir()
    assert run(FLAGS, tmp_path, HOME=home).stdout.strip() == "None"
    assert not os.listdir(home)
    flags = f"base_compiledir={home}"
    assert run(FLAGS, tmp_path, PYTENSOR_FLAGS=flags).stdout.strip() == flags
    (settings := tmp_path / "rc").write_text(f"[global]\nbase_compiledir = {home}/%(USER)s\n")
    assert run(FLAGS, tmp_path, PYTENSORRC=settings).stdout.strip() == "None"


@posix
def test_a_lasting_folder_of_the_users_is_preferred(tmp_path):
    flags = run(FLAGS, tmp_path, NUMBA_CACHE_DIR=tmp_path / "nb", PYTENSOR_FLAGS="cxx=").stdout
    assert flags.strip() == f"cxx=,base_compiledir={tmp_path}/nb/pytensor"
    (home := tmp_path / "home").joinpath(".pytensor").mkdir(parents=True)
    (home / ".pytensor" / "numba").write_text("")
    assert run(FLAGS, tmp_path, HOME=home).stdout.strip().endswith("home/.cache/crmodels/pytensor")


@posix
def test_a_temporary_folder_is_private_new_and_removed(tmp_path):
    code = FLAGS + "; print(os.stat(os.environ['XDG_CACHE_HOME']).st_mode)"
    first, second = (run(code, tmp_path).stdout.split() for _ in range(2))
    assert first[0].startswith(f",base_compiledir={tmp_path}/tmp/") and first[0] != second[0]
    assert stat.S_IMODE(int(first[1])) == 0o700
    assert not os.listdir(tmp_path / "tmp")


@posix
@pytest.mark.slow
def test_a_fit_without_a_home_is_kept_and_survives_damage_to_every_file(tmp_path):
    cache = tmp_path / "a cache, with a comma"
    code = (
        "import crmodels as cr;"
        "model = cr.m0(cr.datasets.load('hares'));"
        "print(cr.sample(model, 50, random_seed=1, progressbar=False, check=False)"
        ".posterior['N'].values.tolist())"
    )

    def fit():
        draws = json.loads(run(code, tmp_path, NUMBA_CACHE_DIR=cache).stdout)
        return draws, {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}

    draws, files = fit()
    assert files and fit() == (draws, files)
    for path in filter(Path.is_file, cache.rglob("*")):
        path.write_bytes(DAMAGE["cut"](path.read_bytes()))
    again, rebuilt = fit()
    assert again == draws and rebuilt.keys() == files.keys()


def test_an_old_pytensor_is_refused():
    for version in "2.38.2", "2.38.0+5.gabc", "2.9.10", "2.38":
        with pytest.raises(cr.CRError, match="pip install 'pytensor>=2.38.3'"):
            floor.check_pytensor(version)
    for version in "2.38.3", "2.38.10", "3.0.0", "0+unknown":
        assert floor.check_pytensor(version) is None
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "pytensor>=" + ".".join(map(str, floor.OLDEST_PYTENSOR)) in project["dependencies"]
