"""One-sided model formulas, their design matrices and the default prior on their coefficients."""

from crmodels.formulas.coefficients import Coefficients
from crmodels.formulas.formula import Formula, check_is_text, check_names
from crmodels.formulas.tables import as_columns, check_complete, distinct, stratum_columns

__all__ = [
    "Coefficients",
    "Formula",
    "as_columns",
    "check_complete",
    "check_is_text",
    "check_names",
    "distinct",
    "stratum_columns",
]
