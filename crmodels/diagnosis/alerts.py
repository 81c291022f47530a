"""Warnings that name the fit that they are about."""

from collections.abc import Mapping
from typing import Any

from crmodels.captures.display import in_brief
from crmodels.errors import warn_about
from crmodels.findings import Findings


def name_of_fit(attrs: Mapping[str, Any]) -> str:
    """A fit's model and data in a few words, from its attributes."""
    if "data_fingerprint" not in attrs:
        return "Reweighted draws"
    data = in_brief(
        attrs["n"], attrs["occasions"], attrs["data_fingerprint"], attrs.get("data_kind")
    )
    which = f"Part {attrs['part']!r}: fit" if "part" in attrs else "Fit"
    return f"{which} of [{attrs['observation']}] to {data}"


def warn_of(findings: Findings, attrs: Mapping[str, Any]) -> None:
    """Raise the serious findings of the fit that has these attributes."""
    for finding in findings.serious:
        warn_about(name_of_fit(attrs), str(finding))
