"""Fits as netCDF files that plain ArviZ opens."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from crmodels import compat
from crmodels.errors import DataError, ModelError
from crmodels.io.atomic import replacing
from crmodels.storage.attributes import check_version
from crmodels.storage.groups import without_studies

FILE_VERSION = 2
_VERSION_KEY = "crmodels_file_version"


def save_fit(
    idata: Any, path: str | os.PathLike[str], *, overwrite: bool = False, with_data: bool = True
) -> Path:
    """Save a fit as netCDF, whole or not at all.

    The file holds the draws, their description, the data and the builder's call.
    `arviz.from_netcdf` opens the file on either line of PyMC, whichever wrote it.

    Parameters
    ----------
    idata : InferenceData or DataTree
    path : path
    overwrite : bool
        Whether an existing file may be replaced.
    with_data : bool
        False leaves out the captures, detectors and masks, and with them the means to build the
        model again.

    Returns
    -------
    Path

    Examples
    --------
    >>> import tempfile, crmodels as cr
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cr.summary(cr.load_fit(cr.save_fit(fit, Path(folder, "voles.nc")))).n
    56
    """
    check_version(compat.group(idata, "posterior"))
    groups = compat.groups(idata)
    root = xr.Dataset(attrs={**_storable(idata.attrs), _VERSION_KEY: FILE_VERSION})
    with replacing(path, overwrite=overwrite) as draft:
        try:
            root.to_netcdf(draft, engine="h5netcdf")
            for name, group in (groups if with_data else without_studies(groups)).items():
                _write_group(group, draft, name)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            raise DataError(
                f"The fit cannot be saved to {path} ({error}). Check that the disk has room, and "
                "that variables hold numbers or text and have no '/' in their names."
            ) from error
    return Path(path).expanduser()


def load_fit(path: str | os.PathLike[str]) -> compat.Result:
    """Read a fit that `save_fit` or ``crmodels fit --out`` wrote. Nothing in it is executed.

    Parameters
    ----------
    path : path

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC uses. It is wholly in memory, and the file is closed.

    Examples
    --------
    >>> load_fit("absent.nc")
    Traceback (most recent call last):
    crmodels.errors.DataError: There is no file absent.nc. Check the path.
    """
    if not (file := Path(path).expanduser()).is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    try:
        with (
            file.open("rb") as stream,
            xr.open_datatree(stream, engine="h5netcdf", decode_timedelta=False) as tree,
        ):
            if (version := tree.attrs.get(_VERSION_KEY, 1)) > FILE_VERSION:
                raise DataError(f"It has file version {version}. Upgrade crmodels to read it.")
            attrs = {str(key): value for key, value in tree.attrs.items()}
            idata = compat.make_result(compat.groups(tree.load()), attrs)
            if "posterior" not in tree.children:
                raise DataError("It holds no draws. Make a fit with `crmodels fit` or save_fit.")
        check_version(compat.group(idata, "posterior"))
    except (DataError, ModelError) as error:
        raise DataError(f"{path}: {error}") from None
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise DataError(
            f"{path} is not a saved fit, or is damaged or cut short ({error}). Give a netCDF file "
            "from save_fit or `crmodels fit --out`."
        ) from None
    return idata


def _write_group(group: xr.Dataset, path: Path, name: str) -> None:
    group = group.drop_encoding()
    group.attrs = _storable(group.attrs)
    # netCDF has no None. Where a sampler left no message at all, xarray would write numbers.
    group = group.assign(
        {
            name: x.copy(data=np.full(x.shape, "", object))
            for name, x in group.items()
            if x.dtype == object and x.size and x.isnull().all()
        }
    )
    # Compression has a fixed cost for each variable, which only a large one repays.
    large = [
        x
        for x, array in group.variables.items()
        if array.dtype.kind in "biuf" and array.size > 2000
    ]
    encoding = {x: {"zlib": True, "complevel": 1} for x in large}
    group.to_netcdf(path, mode="a", group=name, engine="h5netcdf", encoding=encoding)


def _storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes in types that netCDF has. Some samplers leave dicts, flags and None there."""

    def is_plain(value: Any) -> bool:
        if isinstance(value, list | tuple) and all(map(np.isscalar, value)):
            value = np.array(value)
        plain = isinstance(value, str | int | float | np.number | np.ndarray)
        return plain and np.asarray(value).dtype.kind in ("iufU" if np.ndim(value) == 0 else "iuf")

    return {str(k): x if is_plain(x) else json.dumps(x, default=str) for k, x in attrs.items()}
