"""Outside studies in ../shared/data. A test that asks for one is skipped where it is absent."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from crmodels.captures import Captures, Mask

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
_TEXT = dict.fromkeys(["individual", "detector", "session", "tag"], str)


def shared_path(*parts: str) -> Path:
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs the outside data in {path}")
    return path


def _csv(*parts: str) -> pd.DataFrame:
    return pd.read_csv(shared_path(*parts), dtype=_TEXT)


@cache
def study(name: str) -> Captures:
    """A folder of studies/. Bears, tigers, gibbons (13 strata) and Peromyscus are spatial."""

    def table(stem: str) -> pd.DataFrame:
        return _csv("studies", name, f"{stem}.csv")

    if not shared_path("studies", name).joinpath("captures.csv").exists():
        return Captures.from_frame(table("histories"))
    captures, detectors = table("captures"), table("detectors")
    options = {"detectors": detectors, "detector_type": "proximity"}
    if name == "bears_fortdrum":
        options |= {"individuals": table("individuals"), "occasions": 8}
    elif name == "tigers":
        options["usage"] = table("usage").drop(columns="detector")
    elif name == "gibbons":
        arrays = {s: rows[["detector", "x", "y"]] for s, rows in detectors.groupby("stratum")}
        options |= {"detectors": arrays, "covariates": []}
    elif name == "peromyscus_converse":
        strata = table("strata").set_index("stratum").drop(columns="n_detected")
        first_year = detectors.pop("used_in_year1") == 1
        sizes = strata.pop("n_detectors")
        last = captures.merge(table("individuals"))["last_occasion"]
        captures["lost"] = (last < 10) & (captures["occasion"] == last)
        options = {
            "detectors": [detectors[first_year | (size == len(detectors))] for size in sizes],
            "detector_type": "multi",
            "strata": strata,
            "occasion_table": table("occasions")[["am"]],
        }
    return Captures.from_frame(captures, **options)


def study_mask(name: str) -> Mask:
    """The habitat mask of a study that has one: the tigers."""
    return Mask(_csv("studies", name, "mask.csv"), cell_area={"tigers": 0.336e6}[name])


@cache
def secr_reference(folder: str) -> tuple[Captures, Mask]:
    """The exact data and mask of a fit by secr."""
    captures, detectors, sessions, cells = (
        _csv("secr-reference", folder, f"{stem}.csv")
        for stem in ("captures", "detectors", "sessions", "mask")
    )
    data = Captures.from_frame(
        captures.rename(columns={"dead": "lost"}),
        stratum="session",
        strata=pd.DataFrame({"Session": np.arange(len(sessions))}, index=sessions["session"]),
        occasions=sessions["occasions"].tolist(),
        detectors=detectors,
        detector_type=sessions["detector_type"][0],
    )
    return data, Mask(cells[["x", "y"]], cell_area=cells["area_ha"][0] * 1e4)
