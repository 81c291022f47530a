"""Warnings that name the model or fit that they are about."""

from collections.abc import Mapping
from typing import Any

from crmodels.captures import Captures
from crmodels.errors import warn_about
from crmodels.findings import Findings
from crmodels.observation import Observation


def name_of_fit(attrs: Mapping[str, Any]) -> str:
    """A fit's model and data in a few words, from its attributes."""
    if "data_fingerprint" not in attrs:
        return "Reweighted draws"
    data = _name_of_data(attrs["n"], attrs["occasions"], attrs["data_fingerprint"])
    return f"Fit of [{attrs['observation']}] to {data}"


def _name_of_data(n: int, occasions: int, fingerprint: str) -> str:
    plural = "s" * int(occasions != 1)
    return f"{n:,} animals on {occasions} occasion{plural} (data {fingerprint[:6]})"


def warn_of(findings: Findings, attrs: Mapping[str, Any]) -> None:
    """Raise the serious findings of the fit that has these attributes."""
    for finding in findings.serious:
        warn_about(name_of_fit(attrs), str(finding))


def warn_of_no_recaptures(observation: Observation) -> None:
    """For data without recaptures, unless the fall in the catch of new animals can stand in."""
    data = observation.data
    terms = getattr(getattr(observation, "formula", None), "variables", ())
    # Under a lasting response, marking an animal takes it out of the count as removal does.
    is_removal = _mostly_removed(data) or "b" in terms
    if is_removal and not data.is_spatial and data.sampled.sum(axis=1).max() > 1:
        if "time" not in terms:
            return
        cause = "With no recaptures, a term for each occasion explains any fall in the catch"
    else:
        cause = f"None of the {data.n} animals was recaptured"
    warn_about(
        f"Model [{observation}] of {_name_of_data(data.n, data.occasions, data.fingerprint())}",
        f"{cause}, so N is barely identified: its posterior will mostly repeat the priors.",
    )


def _mostly_removed(data: Captures) -> bool:
    """Whether most were kept, of the animals that could otherwise have been caught again."""
    if not data.lost.any():
        return False
    last = data.occasions - 1 - data.sampled[:, ::-1].argmax(axis=1)
    animal = data.records.animal
    early = data.records.occasion < last[data.stratum_index[animal]]
    return bool(early.any() and data.lost[animal[early]].mean() >= 0.5)
