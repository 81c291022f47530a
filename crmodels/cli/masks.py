"""Make each session's mask from the flags of `crmodels fit`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from crmodels import datasets
from crmodels.captures import Captures, Mask
from crmodels.captures.values import listed
from crmodels.cli.flags import assignments
from crmodels.errors import DataError
from crmodels.io import read_mask, read_mask_covariates, read_polygon
from crmodels.io.containers.gis import kind_of_file

_AROUND = ("buffer", "spacing", "habitat")
_CELLS_A_BUFFER = 10
_FILES = ("habitat", "mask", "mask_covariates")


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
    for name in _FILES:
        if f"{name}_name" in flags and name not in flags:
            raise DataError(f"`{name}_name` chooses a part of the file in `{name}`. Give that too.")
    if "mask" in flags:
        if around:
            raise DataError(f"`mask` already gives the cells, so `{min(around)}` does not apply.")
        masks = _from_files(data, flags)
    elif "cell_area" in flags:
        raise DataError("`cell_area` describes the file in `mask`. Without one, use `spacing`.")
    elif published is not None and not around:
        masks = [published]
    elif not around:
        if "mask_covariates" in flags:
            masks = _around(data, {})
        else:
            masks = [] if replicates == 1 else list(build().crmodels.observation.geography.masks)
    else:
        if "habitat" in around:
            around["habitat"] = _read(
                read_polygon, flags, "habitat", flags["habitat"], crs=data.crs
            )
        masks = _around(data, around)
    described = {mask: _with_covariates(mask, flags) for mask in dict.fromkeys(masks)}
    masks = [described[mask] for mask in masks]
    return [with_replicates(mask, replicates) for mask in masks]


def stated_region(flags: dict[str, Any], model: str) -> dict[str, Any]:
    """The flags for a model whose captures are too few to choose a mask by."""
    if "mask" in flags:
        return flags
    if "buffer" not in flags:
        raise DataError(
            f"The model {model} has no default mask, since N and what it assumes depend on it. "
            "Give `buffer`, of four sigmas or more, or a file of cells as `mask`."
        )
    # Centres are continuous within cells, which need only outline the region.
    return {"spacing": flags["buffer"] / _CELLS_A_BUFFER} | flags


def _read(
    reader: Callable[..., Any], flags: dict[str, Any], flag: str, *args: Any, **kwargs: Any
) -> Any:
    """Call a reader, whose advice must name this file's flag and not that of the captures."""
    try:
        return reader(*args, name=flags.get(f"{flag}_name"), **kwargs)
    except DataError as error:
        raise DataError(str(error).replace("`name`", f"`{flag}_name`")) from None


def _with_covariates(mask: Mask, flags: dict[str, Any]) -> Mask:
    for entry in flags.get("mask_covariates", ()):
        column, _, path = ("", "", entry) if os.path.exists(entry) else entry.rpartition("=")
        # A raster's one band takes the name that it is given.
        is_raster = kind_of_file(Path(path).expanduser()) == "GeoTIFF"
        columns = column if column and not is_raster else None
        table = _read(read_mask_covariates, flags, "mask_covariates", path, mask, columns=columns)
        if is_raster and column:
            if column not in table and table.shape[1] > 1:
                raise DataError(f"{path} has the bands {listed(table)}. Name one, or none.")
            table = table[[column]] if column in table else table.set_axis([column], axis=1)
        mask = mask.with_covariates(table)
    return mask


def _from_files(data: Captures, flags: dict[str, Any]) -> list[Mask]:
    def read(path: str) -> Mask:
        known = {"cell_area": flags.get("cell_area"), "units": data.units, "crs": data.crs}
        return _read(read_mask, flags, "mask", path, **known)

    labels, entries = [str(label) for label in data.strata.index], flags["mask"]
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
