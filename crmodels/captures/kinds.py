"""The names of lists, the effort of removals and batch marks, carried into a changed study."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crmodels.captures import catches, lists, values
from crmodels.captures.design import Design
from crmodels.captures.records import Records
from crmodels.captures.study import Study
from crmodels.captures.values import Bools, Ints
from crmodels.errors import DataError


def checked(stored: Mapping[str, Any], design: Design) -> dict[str, Any]:
    """The fields that a file holds."""
    if "lists" in stored:
        return {"lists": lists.list_names(stored["lists"])}
    if "effort" in stored:
        return {
            "effort": catches.checked_effort(values.numbers(stored["effort"], "effort"), design)
        }
    return {"is_batches": True} if stored else {}


def selected(data: Study, strata: Bools, occasions: Bools, kept: Records) -> dict[str, Any]:
    if data.lists is not None:
        names = lists.list_names(data.lists[occasions])
        lists.check_held(names, np.bincount(kept.occasion, minlength=len(names)) > 0)
        return {"lists": names}
    chosen = np.flatnonzero(occasions)
    if data.kind == "batches" and chosen[-1] >= len(chosen):
        raise DataError(
            "A batch mark does not show which sample it is from, so only the last samples can be "
            "left out. Choose the occasions from 1 on."
        )
    if data.effort is None:
        return {}
    if (np.diff(chosen) > 1).any():
        raise DataError(
            "A pass takes animals from all the later ones, so none can be left out between "
            "others. Choose a run of passes."
        )
    return {"effort": data.effort[strata][:, occasions]}


def pooled(data: Study, firsts: Ints) -> dict[str, Any]:
    """For runs of occasions that begin at `firsts`."""
    return {} if data.effort is None else {"effort": np.add.reduceat(data.effort, firsts, axis=1)}


def regrouped(data: Study, design: Design, source: Ints) -> dict[str, Any]:
    """For the strata of `design`, each of which was the stratum in `source`, or -1 if it is new."""
    if data.effort is None:
        return {}
    if (source < 0).any() and (data.effort != data.effort[0]).any():
        raise DataError(
            "The sites differ in their effort, so they cannot be regrouped. Keep them as strata "
            "and fit them together."
        )
    return {"effort": catches.checked_effort(data.effort[source], design)}
