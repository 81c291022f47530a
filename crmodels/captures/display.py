"""What a study holds, as text and as HTML."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures.catches import counts_of
from crmodels.captures.study import Study
from crmodels.captures.values import text_of
from crmodels.captures.words import reworded

_SHOWN = 30


def facts(data: Study) -> list[tuple[str, str]]:
    """Labelled lines that let a field worker see whether the data are what they collected."""
    lines = {"histories": _of_histories, "lists": _of_lists}.get(data.kind, _of_catches)(data)
    if "periods" in data.extras:
        lines.append(("occasions a period", _joined(np.bincount(data.periods))))
        lines.append(("times of periods", _joined(f"{x:.6g}" for x in data.times)))
    if data.states is not None:
        lines.append(("states", _joined(data.states, ", ")))
    if "measurements" in data.extras:
        lines.append(("measurements", _joined(data.measurements.columns, ", ")))
    lines += _identity(data)
    if data.is_stratified:
        pairs = zip(data.strata.index, data.n_by_stratum, strict=True)
        lines.append(("strata", str(len(data.sampled))))
        lines.append(("animals a stratum", _joined((f"{s}: {n}" for s, n in pairs), ", ")))
    if data.detectors is not None:
        sizes = _span(np.array([len(array) for array in data.detectors]))
        lines.append(("detectors", f"{sizes} {data.detector_type}"))
        usage = data._parts.design.stacked[3]
        if (usage != 1).any():
            lines.append(("usage", f"{(usage > 0).mean():.1%} on, total effort {usage.sum():,.6g}"))
        if len(moves := data.distances_moved()):
            mean, most = (f"{x:.6g}" if x < 1 else f"{x:,.1f}" for x in (moves.mean(), moves.max()))
            lines.append(("distances moved", f"mean {mean}, longest {most} {data.units}"))
        if data.crs:
            lines.append(("projection", data.crs))
    tables = {"animal": data.individuals, "stratum": data.strata, "occasion": data.occasion_table}
    if data.detectors is not None:
        tables["detector"] = data.detectors[0].covariates
    for kind, table in tables.items():
        if len(table.columns):
            missing = table.isna().sum()
            names = (f"{name} ({k} missing)" if k else name for name, k in missing.items())
            lines.append((f"{kind} covariates", _joined(names, ", ")))
    if data.notes:
        lines.append(("notes", printable("; ".join(data.notes))))
    return [(reworded(label, data), text) for label, text in lines]


def _of_histories(data: Study) -> list[tuple[str, str]]:
    rows = data.records
    lines = [("animals", f"{data.n:,}"), ("occasions", _span(data.sampled.sum(axis=1)))]
    if (data.sampled.sum(axis=1) < data.occasions).all():
        lines[-1] = ("occasions", f"{lines[-1][1]} sampled, of {data.occasions}")
    if data.n or data.unmarked is None:
        lines += [("captures", f"{rows.count.sum():,}"), ("recaptures", f"{data.recaptures:,}")]
    if data.n and data.has_occasions:
        each = np.bincount(rows.occasion, rows.count, minlength=data.occasions).astype(int)
        lines.append(("captures an occasion", _joined(each)))
    if data.n:
        lines.append(("caught 1, 2, ... times", _joined(np.trim_zeros(data.frequencies(), "b"))))
    if data.lost.any():
        lines.append(("lost on capture", str(data.lost.sum())))
    return lines


def _of_lists(data: Study) -> list[tuple[str, str]]:
    on, names = data.histories(), np.asarray(data.lists)
    shared = on.T @ on
    sizes = (f"{name}: {k}" for name, k in zip(names, shared.diagonal(), strict=True))
    lines = [
        ("people", f"{data.n:,}"),
        ("lists", str(data.occasions)),
        ("people a list", _joined(sizes, ", ")),
        ("on 1, 2, ... lists", _joined(np.trim_zeros(data.frequencies(), "b"))),
    ]
    if apart := [f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(shared == 0, 1))]:
        lines.append(("no overlap", _joined(apart, ", ")))
    return lines


def _of_catches(data: Study) -> list[tuple[str, str]]:
    totals = {name: _joined(x.sum(axis=0)) for name, x in counts_of(data).items()}
    occasions = _span(data.sampled.sum(axis=1))
    if data.effort is not None:
        lines = [("animals removed", f"{data.n:,}"), ("passes", occasions)]
        lines.append(("catch a pass", totals["caught"]))
        if (data.effort[data.sampled] != 1).any():
            lines.append(("effort a pass", _joined(f"{x:.6g}" for x in data.effort.sum(axis=0))))
        return lines
    lines = [("animals", f"{data.n:,}"), ("batch samples", occasions)]
    lines += [(name, totals[name]) for name in ("caught", "recaptured")]
    lines += [("not returned", totals["removed"])] * bool(data.lost.any())
    return [*lines, ("marks at large", totals["marked"])]


def _identity(data: Study) -> list[tuple[str, str]]:
    """The records without identity, and what is known of the marks."""
    lines = []
    for name, counts in (("unmarked", data.unmarked), ("unidentified", data.unidentified)):
        if counts is not None:
            lines.append((f"{name} records", f"{counts['count'].sum():,}"))
    if data.marked is not None:
        lines.append(("marked animals", _joined(data.marked, ", ")))
    if (marking := data.marking) is not None:
        traps = _span(np.array([len(array) for array in marking.detectors or ()]))
        effort = f"{traps} {marking.detector_type} detectors, {marking.occasions} occasions"
        lines.append(("marking", f"{marking.records.count.sum():,} captures; {effort}"))
    if (fixes := data.telemetry) is not None:
        collared = set(zip(fixes["stratum"], fixes["individual"], strict=True))
        seen = len(collared & set(zip(data.stratum_index, data.ids, strict=True)))
        text = f"{len(fixes):,} fixes of {len(collared):,} animals, {seen:,} of them identified"
        lines.append(("telemetry", text))
    return lines


def as_text(data: Study) -> str:
    """The facts as aligned lines."""
    lines = facts(data)
    width = max(len(label) for label, _ in lines)
    return "\n".join(["Captures", *(f"  {label:<{width}}  {value}" for label, value in lines)])


def as_html(data: Study) -> str:
    """The facts as a table."""
    cell = ' style="text-align:left"'
    rows = (f"<tr><th{cell}>{a}</th><td{cell}>{escape(b)}</td></tr>" for a, b in facts(data))
    return f"<table><caption>Captures</caption>{''.join(rows)}</table>"


def m_array_cells(table: pd.DataFrame) -> list[list[str]]:
    """An m-array as text, with nothing where a recapture would come before its release."""
    kinds = sum(str(label).split()[0] == "1" for label in table.index)
    lines = [["period", *(printable(str(x)) for x in table.columns)]]
    for i, (label, counts) in enumerate(table.iterrows()):
        cells = list(map(str, counts))
        cells[1 : 1 + i - i % kinds] = [""] * (i - i % kinds)
        lines.append([printable(str(label)), *cells])
    return lines


def m_array_text(table: pd.DataFrame) -> str:
    """The same as aligned lines."""
    title = "m-array: animals released, by the period of their next capture"
    return _aligned(title, m_array_cells(table))


def table_text(title: str, table: pd.DataFrame) -> str:
    """A table of patterns or catches as aligned lines."""
    rows = [table.columns, *table.itertuples(index=False)]
    return _aligned(title, [[printable(text_of(cell)) for cell in row] for row in rows])


def _aligned(title: str, lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rows = ("  " + "  ".join(map(str.rjust, line, widths)) for line in lines)
    return "\n".join([title, *rows])


def printable(text: str) -> str:
    """`text` without the control characters that would act on a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _span(counts: Any) -> str:
    low, high = counts.min(), counts.max()
    return str(low) if low == high else f"{low} to {high}"


def _joined(items: Iterable[Any], separator: str = " ") -> str:
    parts = list(items)
    more = ["..."] if len(parts) > _SHOWN else []
    return printable(separator.join([*map(str, parts[:_SHOWN]), *more]))


def in_brief(n: int, occasions: int, fingerprint: str, kind: str | None = None) -> str:
    """A study in a few words, for a warning."""
    if kind == "lists":
        return f"{n:,} people on {occasions} lists (data {fingerprint[:6]})"
    plural = "s" * int(occasions != 1)
    return f"{n:,} animals on {occasions} occasion{plural} (data {fingerprint[:6]})"
