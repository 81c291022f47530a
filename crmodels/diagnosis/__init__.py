"""Whether to trust a fit."""

from crmodels.diagnosis.checks import diagnose
from crmodels.findings import Finding, Findings

__all__ = ["Finding", "Findings", "diagnose"]
