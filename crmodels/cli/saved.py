"""Commands that read a saved fit."""

from pathlib import Path
from typing import Annotated

import typer

from crmodels.cli.output import Prob, show
from crmodels.cli.reading import as_flags

Saved = Annotated[Path, typer.Argument(help="A saved fit.")]


def summary(
    fit: Saved,
    var_names: Annotated[str | None, typer.Option(help="Variables to show, as A,B.")] = None,
    prob: Prob = 0.95,
    csv: Annotated[bool, typer.Option("--csv", help="Print the numbers alone, as CSV.")] = False,
) -> None:
    """Print the estimates of a saved fit."""
    from crmodels import reporting
    from crmodels.captures.display import printable
    from crmodels.errors import warn

    names = None if var_names is None else [name.strip() for name in var_names.split(",")]
    found = reporting.summary(reporting.load_fit(fit), names, prob=prob)
    if not csv:
        show(found._text(as_flags))
        return
    show(found.to_frame().rename(index=printable).to_csv(lineterminator="\n").rstrip("\n"))
    for finding in found.findings.serious if found.findings else ():
        warn(printable(str(finding)))
