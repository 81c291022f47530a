"""`crmodels.summary`: what a biologist reports."""

import html
import json
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from crmodels import compat
from crmodels.captures.display import printable
from crmodels.errors import ModelError
from crmodels.findings import Findings, marked_rows
from crmodels.reporting.estimates import estimates, reported, result_of, tails
from crmodels.reporting.templating import render
from crmodels.specification.parts import outward, part, parts_of
from crmodels.storage.attributes import awaits_stage_two, posterior_of

_MOST_ROWS = 12
_WIDTH = 100
_NEVER_FOLDED = ("N_alive", "phi")
_MARK = " *"
_SEEN = {
    "lists": "people on {} lists",
    "removals": "animals removed in {} passes",
    "batches": "animals seen in {} samples, with batch marks",
}


def summary(
    idata: Any, var_names: str | Sequence[str] | None = None, *, prob: float = 0.95
) -> "Summary":
    """Estimates, the model and priors behind them, and any reasons to doubt them.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit from `sample`, `recover_abundance`, `pprb`, `model_average` or `load_fit`; or the
        draws that a function of `crmodels.results` returns.
    var_names : str or sequence of str, optional
        The variables to show. By default: N, density, `p_detect`, the parameters, and N and
        density by stratum; not the variables of single animals or the sampler's helpers.
    prob : float
        The probability in the equal-tailed interval.

    Returns
    -------
    Summary
        It prints as text, shows as a table in a notebook, and has `to_frame`. For builders with a
        `name`, it has a section for each.

    Examples
    --------
    >>> import crmodels as cr
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> cr.summary(fit).to_frame().loc["N", ["median", "lower", "upper"]].tolist()
    [56.0, 56.0, 58.0]
    """
    if not isinstance(idata, xr.Dataset | xr.DataArray) and parts_of(idata):
        return JointSummary(idata, var_names, prob)
    return Summary(idata, var_names, prob)


class Summary:
    """The result of `summary`.

    Attributes
    ----------
    n : int
        The number of animals seen; where some records have no identity, of those identified.
    prob : float
    facts : dict of str
        The data, model and sampling, in words.
    priors : dict of str
    findings : Findings or None
        None if the fit was not checked.
    """

    _is_open = False
    _rates: "Summary | None" = None  # printed after the estimates

    def __init__(self, idata: Any, var_names: str | Sequence[str] | None, prob: float):
        is_result = isinstance(idata, xr.Dataset | xr.DataArray)
        posterior = result_of(idata) if is_result else posterior_of(idata)
        tails(prob)
        attrs, self.prob, self._asked = posterior.attrs, prob, var_names is not None
        if not isinstance(var_names, str | Sequence | None):
            raise ModelError(
                f"var_names must be names, not a {type(var_names).__name__}. summary needs only "
                "the fit, and not its model."
            )
        names = [var_names] if isinstance(var_names, str) else var_names
        names = reported(posterior) if names is None else list(names)
        unknown = [name for name in names if name not in posterior.data_vars]
        if unknown or not names:
            raise ModelError(
                f"var_names has {repr(unknown[0]) if unknown else 'no name'}, but this fit holds: "
                f"{', '.join(map(str, posterior.data_vars))}."
            )
        self._tables = estimates(posterior, names, prob)
        self._marked = marked_rows(attrs)
        self._is_open = not is_result and not {"phi", "phi_coef"}.isdisjoint(posterior.data_vars)
        self._counts = {name for name in names if posterior[name].dtype.kind in "iu"}
        self._is_stage_one = awaits_stage_two(attrs)
        self._has_unidentified = "data_records" in attrs
        self._is_of_lists = attrs.get("data_kind") == "lists"
        self._is_tested = bool(json.loads(attrs.get("fit_tests", "{}")))
        self.n = int(attrs["n"])
        self.facts = _facts(attrs, posterior.sizes["chain"], posterior.sizes["draw"])
        bound = f", at most M = {attrs['M']:,}" if "M" in attrs else ""
        own = json.loads(attrs["priors"]).items()
        self.priors = {"N": attrs["N_prior"] + bound}
        self.priors |= {name: text.removeprefix(f"{name} ~ ") for name, text in own}
        self.findings = Findings.from_json(attrs["findings"]) if "findings" in attrs else None

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded, with a row a quantity such as "N" or "p_coef[b]".

        The columns are `median`, `mean`, `sd`, `lower`, `upper`, `mcse` (the Monte Carlo error of
        the mean), `ess`, `r_hat` and `unit`; and `identified`, if the fit has a row that is not.
        """
        frame = pd.concat(self._tables.values()).rename_axis("name")
        return frame.assign(identified=~frame.index.isin(self._marked)) if self._marked else frame

    def _is_folded(self, name: str) -> bool:
        is_long = len(self._tables[name]) > _MOST_ROWS
        return (
            is_long and not self._asked and not name.endswith("_coef") and name not in _NEVER_FOLDED
        )

    def _cells(self) -> list[list[str]]:
        """The table as text, its header first."""
        limits = [f"{100 * tail:.6g}%" for tail in tails(self.prob)]
        cells = [["", "median", "mean", "SD", *limits, "ESS", "R-hat"]]
        for name, table in self._tables.items():
            if not self._is_folded(name):
                for label, row in table.iterrows():
                    cells.append(_row(row, name in self._counts))
                    cells[-1][0] += _MARK * (label in self._marked)
        return cells

    def _notes(self) -> list[str]:
        notes = [
            f"{name} has {len(table)} values. To see them, ask for var_names={name!r}."
            for name, table in self._tables.items()
            if self._is_folded(name)
        ]
        has_coefficients = any(name.endswith("_coef") for name in self._tables)
        if self._is_open and has_coefficients and not self._asked and self._rates is None:
            notes.append("For probabilities and rates, summarise crmodels.results.rates(fit).")
        if self._has_unidentified and "p_detect" in self._tables:
            notes.append("p_detect is the chance of leaving any record, identified or not.")
        if self._marks():
            notes.append(self._marks())
        if self._is_stage_one:
            notes.append("This is stage one, which has no N. Finish it with crmodels.pprb.")
        return notes

    def _marks(self) -> str:
        """What the mark on a row means, if any row has one."""
        rows = (label for table in self._tables.values() for label in table.index)
        legend = "Not identified: the data cannot determine it, and it comes from the priors."
        return "" if self._marked.isdisjoint(rows) else f"{_MARK.strip()} {legend}"

    def _verdicts(self) -> list[tuple[str, str]]:
        """Each finding's level and text. A fit without findings says why it has none."""
        if self.findings is None:
            return [("Note", "This fit was not checked. Run crmodels.diagnose on it.")]
        found = [("WARNING" if x.serious else "Note", str(x)) for x in self.findings]
        scope = "include the tests of fit" if self._is_tested else "do not test goodness of fit"
        return found or [("", f"No problems found. These checks {scope}.")]

    def __repr__(self) -> str:
        return self._text(str)

    def _text(self, respell: Callable[[str], str]) -> str:
        """The summary, with `respell` applied to the advice in it."""
        cells = self._cells()
        if self._rates is not None:
            cells += [[""] * len(cells[0]), *self._rates._cells()[1:]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]).rstrip()
            for name, *numbers in cells
        ]
        verdicts = [f"{level}: {text}" if level else text for level, text in self._verdicts()]
        blocks = [
            _aligned(self.facts, ""),
            ["Checks", *(_wrapped(respell(text), "  ", 4) for text in verdicts)],
            [*table, *(printable(respell(note)) for note in self._notes())],
            ["Priors", *_aligned(self.priors, "  ")],
        ]
        return "\n\n".join("\n".join(block) for block in blocks)

    def _repr_html_(self) -> str:
        return render("summary.html", summary=self)


class JointSummary(Summary):
    """A `Summary` in `parts` for each builder of a joint model, by name."""

    def __init__(self, idata: Any, var_names: str | Sequence[str] | None, prob: float):
        fits = {"": idata} if "method" in compat.group(idata, "posterior").attrs else {}
        fits |= {name: part(idata, name) for name in parts_of(idata)}
        self.parts = {name: Summary(x, var_names, prob) for name, x in fits.items()}
        self.prob, self.n = prob, sum(x.n for x in self.parts.values())
        found = [x.findings for x in self.parts.values()]
        self.findings = None if None in found else Findings(y for x in found for y in x or ())

    def to_frame(self) -> pd.DataFrame:
        frames = (
            x.to_frame().rename(index=outward(name) if name else str)
            for name, x in self.parts.items()
        )
        frame = pd.concat(frames)
        return (
            frame.assign(identified=frame["identified"].ne(False))
            if "identified" in frame
            else frame
        )

    def _text(self, respell: Callable[[str], str]) -> str:
        sections = (
            f"== {printable(name or 'unnamed')} ==\n{x._text(respell)}"
            for name, x in self.parts.items()
        )
        return "\n\n".join(sections)

    def _repr_html_(self) -> str:
        return "".join(
            f"<h4>{html.escape(name)}</h4>{x._repr_html_()}" for name, x in self.parts.items()
        )


def _facts(attrs: dict, chains: int, draws: int) -> dict[str, str]:
    occasions = f"{attrs['occasions']} occasion{'s' * int(attrs['occasions'] != 1)}"
    facts = {
        "Data": f"n = {attrs['n']:,} animals seen on {occasions}",
        "Model": attrs["observation"],
    }
    if "data_kind" in attrs:
        facts["Data"] = f"n = {attrs['n']:,} " + _SEEN[attrs["data_kind"]].format(
            attrs["occasions"]
        )
    if "data_records" in attrs:
        facts["Data"] = f"n = {attrs['n']:,} animals identified on {occasions}; "
        facts["Data"] += attrs["data_records"]
    if "data_notes" in attrs:
        facts["Data"] += f"; {attrs['data_notes']}"
    if "area" in attrs:
        is_mask, whole = "distance_unit" in attrs, attrs.get("area_of", "mask")
        facts["Area"] = f"{attrs['area']:,.6g} " + (
            f"{attrs['area_unit']}; N counts the activity centres in the {whole}"
            if is_mask
            else f"in the {attrs['area_unit']}"
        )
    method = "recursive (pprb)" if "pprb_ess" in attrs else attrs["method"]
    facts["Sampling"] = (
        f"{method}; {chains} chain{'s' * (chains != 1)} of {draws:,} draws; "
        f"seed {attrs['random_seed']}"
    )
    return facts


def _row(row: pd.Series, is_count: bool) -> list[str]:
    """One quantity, to the decimals that its interval's width justifies."""
    scale = min(row["upper"] - row["lower"], abs(row["median"]) or math.inf) or abs(row["mean"])
    # A coefficient that happens to be near zero needs no more decimals than its neighbours.
    scale = max(scale, (row["upper"] - row["lower"]) * (row["lower"] < 0))
    decimals = max(0, 2 - math.floor(math.log10(scale))) if 0 < scale < math.inf else 2
    plain = f",.{decimals}f" if decimals <= 7 else ".3g"
    moments, limits = (",.1f", ",.0f") if is_count else (plain, plain)
    formats = {"median": limits, "mean": moments, "sd": moments, "lower": limits, "upper": limits}
    formats |= {"ess": ",.0f", "r_hat": ".3f"}
    label = printable(f"{row.name} ({row['unit']})" if row["unit"] else str(row.name))
    return [label, *("-" if math.isnan(row[x]) else format(row[x], f) for x, f in formats.items())]


def _aligned(entries: dict[str, str], indent: str) -> list[str]:
    width = max(map(len, entries)) + 2
    return [
        _wrapped(text, indent + printable(label).ljust(width), len(indent) + width)
        for label, text in entries.items()
    ]


def _wrapped(text: str, first: str, hanging: int) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * hanging,
        break_on_hyphens=False,
        break_long_words=False,
    )
