"""Frames of 0-based indices that a study hands out, and must know again when they come back.

Users label detectors and strata, and number occasions from 1. Read in that way, such a frame would
be shifted by one.
"""

from typing import Any

import pandas as pd

from crmodels.captures import values
from crmodels.captures.design import Design

_KEY = "crmodels_indices"
PLACE = ["stratum", "occasion", "detector"]


def handed_out(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """`frame`, with a note of what its indices point to."""
    frame.attrs[_KEY] = _seal(frame, design)
    return frame


def is_derived(given: Any) -> bool:
    """Whether this was made from a frame that some study handed out."""
    return _KEY in given.attrs


def is_intact(given: Any, design: Design) -> bool:
    """Whether its indices are as they were, and point to the same things in `design`."""
    is_frame = isinstance(given, pd.DataFrame)
    return is_frame and is_derived(given) and given.attrs[_KEY] == _seal(given, design)


def _seal(frame: pd.DataFrame, design: Design) -> str:
    columns = [frame[name].to_numpy() if name in frame else None for name in PLACE]
    if "detector" not in frame:
        return values.digest(design.labels, *columns)
    ids = [array.ids for array in design.detectors or ()]
    return values.digest(design.labels, design.sampled.shape[1], *ids, *columns)
