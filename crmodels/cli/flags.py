"""Declare groups of flags as tables, and hand each group to a command as one dict."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Annotated, Any

import typer

from crmodels.errors import DataError

Command = Callable[..., None]
Panels = Mapping[str, Mapping[str, tuple[Any, str]]]
"""By the title of a panel of --help, each option's type and help."""


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_flags(
    parameter: str, panels: Panels, convert: Callable[[str, Any], Any] = lambda name, value: value
) -> Callable[[Command], Command]:
    """Replace a command's `parameter` with flags. It receives those that were given, converted."""
    names = [name for panel in panels.values() for name in panel]
    flags = [
        _flag(name, kind, text, title)
        for title, panel in panels.items()
        for name, (kind, text) in panel.items()
    ]

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.name != parameter]

        @wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            values = {
                name: convert(name, x) for name, x in given.items() if x not in (None, [], ())
            }
            command(**arguments, **{parameter: values})

        run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *flags)}
        return run

    return decorate


def _flag(name: str, kind: Any, text: str, title: str) -> inspect.Parameter:
    # Spelled out, because typer would put N and M in lower case.
    spelling = flag_of(name) + (f"/{flag_of('no_' + name)}" if kind is bool else "")
    option = typer.Option(spelling, help=text, rich_help_panel=title, show_default=False)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def assignments(name: str, entries: Sequence[str], example: str) -> dict[str, str]:
    """A repeated flag's NAME=VALUE entries."""
    found: dict[str, str] = {}
    for entry in entries:
        key, _, value = (part.strip() for part in entry.partition("="))
        if not key or not value or key in found:
            raise DataError(f"{flag_of(name)} has {entry!r}. Give each name once, as in {example}.")
        found[key] = value
    return found
