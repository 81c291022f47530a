"""The example studies that ship with the package.

Examples
--------
>>> from crmodels import datasets
>>> datasets.load("hares").frequencies().tolist()
[25, 22, 13, 5, 1, 2]
"""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from crmodels.captures import Captures, Mask
from crmodels.errors import DataError

__all__ = ["describe", "load", "mask", "names"]

_PACKAGE = Path(__file__).parent
_FOLDER = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent / "data"


def names() -> list[str]:
    """The names that `load` accepts.

    Examples
    --------
    >>> names()[:3]
    ['voles', 'simulated_m0', 'hares']
    """
    return list(_catalogue())


def load(name: str) -> Captures:
    """An example study. Read `describe(name)` before drawing conclusions from it.

    Examples
    --------
    >>> load("salamanders").n
    93
    """
    entry = _entry(name)
    if "frequencies" in entry:
        return Captures.from_frequencies(entry["frequencies"], entry["occasions"])
    if "lists" in entry:
        patterns = [[*map(int, pattern), count] for pattern, count in entry["patterns"].items()]
        return Captures.from_lists(pd.DataFrame(patterns, columns=[*entry["lists"], "count"]))
    if "caught" in entry:
        return Captures.from_batches(entry["caught"], entry["recaptured"])
    tables = {path.stem: pd.read_csv(path) for path in (_FOLDER / name).glob("*.csv")}
    options: dict[str, Any] = {"occasions": entry.get("occasions")}
    if "strata" in tables:
        strata = tables["strata"].set_index("stratum")
        options = {"occasions": strata.pop("occasions"), "strata": strata}
    if "detectors" in tables:
        options |= {"detectors": tables["detectors"], "detector_type": entry["detector_type"]}
    if "occasions" in tables:
        year = tables["occasions"]["year"]
        options |= {"occasion_table": tables["occasions"], "periods": year, "times": year.unique()}
    return Captures.from_frame(tables["captures"], **options)


def mask(name: str) -> Mask:
    """The mask, in metres, of a spatial study's published analysis.

    Examples
    --------
    >>> mask("gibbons").area / 1e6
    546.0
    """
    entry = _entry(name)
    if "mask" not in entry:
        spatial = [key for key, other in _catalogue().items() if "mask" in other]
        raise DataError(f"{name!r} is not spatial, so it has no mask; these do: {spatial}.")
    return Mask.rectangle(**entry["mask"])


def describe(name: str) -> str:
    """What a study is, its units, its source and any caveats.

    Examples
    --------
    >>> describe("voles").splitlines()[0]
    'Meadow voles'
    """
    entry = _entry(name)
    parts = [entry["title"], entry["description"].strip()]
    parts += [
        f"{key.title()}: {entry[key].strip()}" for key in ("caveats", "source") if key in entry
    ]
    return "\n\n".join(parts)


@cache
def _catalogue() -> dict[str, dict[str, Any]]:
    return tomllib.loads((_FOLDER / "datasets.toml").read_text(encoding="utf-8"))


def _entry(name: str) -> dict[str, Any]:
    if name not in _catalogue():
        raise DataError(f"There is no data set {name!r}; choose from {', '.join(names())}.")
    return _catalogue()[name]
