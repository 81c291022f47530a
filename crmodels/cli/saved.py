"""Commands that read a saved fit."""

from pathlib import Path
from typing import Annotated

import typer

from crmodels.cli.output import Overwrite, Prob, check_outputs, show
from crmodels.cli.reading import as_flags

Saved = Annotated[Path, typer.Argument(help="A saved fit.")]


def summary(
    fit: Saved,
    var_names: Annotated[str | None, typer.Option(help="Variables to show, as A,B.")] = None,
    prob: Prob = 0.95,
    csv: Annotated[bool, typer.Option("--csv", help="Print the numbers alone, as CSV.")] = False,
    rates: Annotated[
        bool, typer.Option("--rates", help="Show an open population's rates in place of the rest.")
    ] = False,
) -> None:
    """Print the estimates of a saved fit."""
    from crmodels import reporting, results
    from crmodels.captures.display import printable
    from crmodels.errors import warn_about
    from crmodels.reporting.rates import with_rates

    names = None if var_names is None else [name.strip() for name in var_names.split(",")]
    idata = reporting.load_fit(fit)
    found = reporting.summary(results.rates(idata) if rates else idata, names, prob=prob)
    if not csv:
        is_whole = names is None and not rates
        show(with_rates(idata, None, prob, as_flags) if is_whole else found._text(as_flags))
        return
    show(found.to_frame().rename(index=printable).to_csv(lineterminator="\n").rstrip("\n"))
    for finding in found.findings.serious if found.findings else ():
        warn_about(printable(str(fit)), printable(str(finding)))


def report(
    fit: Saved,
    out: Annotated[
        Path | None, typer.Option(help="The page to write; by default the fit's name, as .html.")
    ] = None,
    overwrite: Overwrite = False,
    prob: Prob = 0.95,
) -> None:
    """Write a saved fit's report, as one self-contained HTML page."""
    out = out or fit.parent / f"{fit.stem}.html"
    check_outputs([out], [fit], overwrite)
    from crmodels import reporting

    idata, title = reporting.load_fit(fit), f"Capture-recapture report: {fit.name}"
    reporting.save_report(idata, out, title=title, prob=prob, overwrite=overwrite)
    show(f"Wrote {out}")
