"""Make each session's mask from the flags of `crmodels fit`."""

import os
from collections.abc import Callable
from typing import Any

from crmodels import datasets
from crmodels.captures import Captures, Mask
from crmodels.cli.flags import assignments
from crmodels.errors import DataError
from crmodels.io import read_mask, read_polygon

_AROUND = ("buffer", "spacing", "habitat")


def make_masks(
    data: Captures, flags: dict[str, Any], example: str | None, build: Callable[[], Any]
) -> list[Mask]:
    """One mask a session, or none if the builder is to choose them.

    An example study has its published mask unless the flags give another. `build` makes the model
    on the builder's own masks.
    """
    published = datasets.mask(example) if example else None
    # The gibbons' 13 arrays are laid on one, whichever cells surround it.
    replicates = flags.get("replicates", published.replicates if published else 1)
    if replicates < 1:
        raise DataError(f"`replicates` must be at least 1, not {replicates}.")
    around = {name: x for name, x in flags.items() if name in _AROUND}
    if "mask" in flags:
        for name in around:
            raise DataError(f"`mask` already gives the cells, so `{name}` does not apply.")
        masks = _from_files(data, flags["mask"], flags.get("cell_area"))
    elif "cell_area" in flags:
        raise DataError("`cell_area` describes the file in `mask`. Without one, use `spacing`.")
    elif published is not None and not around:
        masks = [published]
    elif not around:
        masks = [] if replicates == 1 else list(build().crmodels.observation.geography.masks)
    else:
        masks = _around(data, around)
    return [with_replicates(mask, replicates) for mask in masks]


def _from_files(data: Captures, entries: list[str], cell_area: float | None) -> list[Mask]:
    def read(path: str) -> Mask:
        return read_mask(path, cell_area=cell_area, units=data.units, crs=data.crs)

    labels = [str(label) for label in data.strata.index]
    if len(entries) == 1 and ("=" not in entries[0] or os.path.exists(entries[0])):
        return [read(entries[0])] * len(labels)
    files = assignments("mask", entries, "SESSION=FILE")
    if set(files) != set(labels):
        raise DataError(
            f"`mask` names the sessions {', '.join(files)}, but the study has {', '.join(labels)}. "
            "Give one file for all, or one for each."
        )
    return [read(files[label]) for label in labels]


def _around(data: Captures, options: dict[str, Any]) -> list[Mask]:
    if not options.get("habitat", ".json").lower().endswith("json"):
        options = {**options, "habitat": read_polygon(options["habitat"])}
    arrays, made = data.detectors or (), {}
    for label, array in zip(data.strata.index, arrays, strict=True):
        if array not in made:
            made[array] = Mask.around(
                data, stratum=label if data.is_stratified else None, **options
            )
    return [made[array] for array in arrays]


def with_replicates(mask: Mask, replicates: int) -> Mask:
    """The same cells, standing for `replicates` identical arrays."""
    copy, area = mask.with_covariates(), mask.cell_area / mask.replicates * replicates
    copy._set(cell_area=area, replicates=replicates)
    return copy
