"""The package's own netCDF files, which hold any study exactly."""

import io
from pathlib import Path

import xarray as xr

from crmodels.captures import Captures
from crmodels.captures.dataset import from_dataset
from crmodels.errors import DataError
from crmodels.io import limits

VERSION = 4
_VERSION_KEY = "crmodels_captures_version"


def write_netcdf(data: Captures, path: Path) -> None:
    """Write `data.to_xarray()` with the earliest version of the layout that holds it."""
    version = 3 if data._has_unmarked_parts else 2 if data.extras else 1
    version = version if data.kind == "histories" else 4
    dataset = data.to_xarray().assign_attrs({_VERSION_KEY: version})
    dataset.to_netcdf(path, engine="h5netcdf")


def read_netcdf(content: bytes, name: str) -> Captures:
    """Read a file of any version up to this one."""
    try:
        with xr.open_dataset(io.BytesIO(content), engine="h5netcdf") as dataset:
            version = dataset.attrs.get(_VERSION_KEY)
            if version is None:
                raise DataError("it is not a study saved by `write_captures`; perhaps it is a fit.")
            if version > VERSION:
                raise DataError(f"it has format version {version}. Upgrade crmodels to read it.")
            limits.check_expanded(8 * sum(x.size for x in dataset.variables.values()), "it")
            return Captures._of(from_dataset(dataset.load()))
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except (OSError, KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
        raise DataError(f"{name} is damaged or cut short ({error}). Write it again.") from None
