"""A saved file has the access that any other new file in its folder would have."""

import os
import stat
import struct

import pytest

import crmodels as cr
from crmodels.io.atomic import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def access(path):
    names = os.listxattr(path) if hasattr(os, "listxattr") else []
    rules = {name: os.getxattr(path, name) for name in names if "acl" in name}
    return path.stat().st_mode, path.stat().st_gid, rules


def assert_ordinary(folder):
    (folder / "plain").write_text("")
    for name in "study.csv", "study.nc":
        (saved,) = cr.write_captures(cr.datasets.load("hares"), folder / name)
        assert access(saved) == access(folder / "plain")
    assert sorted(os.listdir(folder)) == ["plain", "study.csv", "study.nc"]


def test_the_draft_is_made_in_the_folder_itself(tmp_path):
    """That is what decides its access on Windows."""
    with replacing(tmp_path / ("long" * 60 + ".txt")) as draft:
        assert (draft.parent, draft.suffix) == (tmp_path.resolve(), ".txt")


@posix
@pytest.mark.parametrize("umask", [0o002, 0o077])
def test_the_umask(tmp_path, umask):
    before = os.umask(umask)
    try:
        assert_ordinary(tmp_path)
    finally:
        os.umask(before)


@posix
def test_a_folder_shared_by_a_group(tmp_path):
    others = {54321} if os.getuid() == 0 else set(os.getgroups()) - {os.getgid()}
    if not others:
        pytest.skip("needs a second group")
    os.chown(tmp_path, -1, group := others.pop())
    tmp_path.chmod(0o2775)
    assert_ordinary(tmp_path)
    assert (tmp_path / "study.nc").stat().st_gid == group


def test_a_default_acl(tmp_path):
    anyone = 2**32 - 1
    rules = [(1, 7, anyone), (2, 6, 54321), (4, 5, anyone), (16, 7, anyone), (32, 0, anyone)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *rule) for rule in rules)
    try:
        os.setxattr(tmp_path, "system.posix_acl_default", acl)
    except (AttributeError, OSError):
        pytest.skip("needs POSIX ACLs")
    assert_ordinary(tmp_path)
    assert access(tmp_path / "study.nc")[2]


@posix
def test_a_private_file_stays_private_while_it_is_replaced(tmp_path):
    (path := tmp_path / "private.txt").write_text("old")
    path.chmod(0o600)
    os.utime(path, (0, 0))
    with replacing(path) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600
        draft.write_text("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)
    assert path.stat().st_mtime > 0
