"""Reading and writing the files in which studies are kept."""

from crmodels.io.assembly.side_tables import read_table
from crmodels.io.formats.habitat import read_mask
from crmodels.io.formats.mask_covariates import read_mask_covariates
from crmodels.io.formats.polygons import read_polygon
from crmodels.io.read import read_captures
from crmodels.io.write import write_captures

__all__ = [
    "read_captures",
    "read_mask",
    "read_mask_covariates",
    "read_polygon",
    "read_table",
    "write_captures",
]
