"""What a diagnosis says."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One reason for doubt, in plain words.

    Attributes
    ----------
    code : str
        A name that programs can rely on, such as "near_M".
    serious : bool
        Whether N, or in its absence the estimates, should not be reported until it is dealt with.
    message, remedy : str
    rows : tuple of str
        The rows of a summary that are not identified, such as "N_alive[1]".
    """

    code: str
    serious: bool
    message: str
    remedy: str
    rows: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


class Findings(list[Finding]):
    """A list of findings, the serious ones first. It is empty for a healthy fit."""

    @property
    def serious(self) -> "Findings":
        return Findings(finding for finding in self if finding.serious)

    @property
    def codes(self) -> list[str]:
        return [finding.code for finding in self]

    def in_order(self) -> "Findings":
        return Findings(sorted(self, key=lambda finding: not finding.serious))

    def __repr__(self) -> str:
        lines = [f"{'WARNING' if x.serious else 'Note'} ({x.code}): {x}" for x in self]
        return "\n".join(lines) or "No problems found."

    def to_json(self) -> str:
        return json.dumps([{k: x for k, x in asdict(own).items() if x != ()} for own in self])

    @classmethod
    def from_json(cls, text: str) -> "Findings":
        return cls(Finding(**x | {"rows": tuple(x.get("rows", ()))}) for x in json.loads(text))


def marked_rows(attrs: Mapping[Any, Any]) -> set[str]:
    """The rows that are not identified in the fit that has these attributes."""
    return {
        row for finding in Findings.from_json(attrs.get("findings", "[]")) for row in finding.rows
    }
