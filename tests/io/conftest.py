import pytest

from crmodels.io import read_captures


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Save text or bytes in the working directory, and give the file's name."""
    monkeypatch.chdir(tmp_path)

    def save(content, name="study.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save


@pytest.fixture
def read(saved):
    """Read captures from text, with `traps` as the text of their detectors."""

    def read_text(content, traps=None, **options):
        if traps is not None:
            options = {"detectors": saved(traps, "traps.txt"), "detector_type": "multi", **options}
        return read_captures(saved(content), **options)

    return read_text
