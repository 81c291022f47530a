"""A builder's arguments to JSON types and back, each by the kind that its keyword has."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from crmodels import abundance
from crmodels.builder_keywords import KEYWORDS
from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.observation import Observation
from crmodels.storage import syntax
from crmodels.storage.prior_text import N_PRIORS, read_N_prior, read_prior, write_prior

# Masks have groups of their own, and a pilot fit does not change the posterior.
_KEPT_APART = ("mask", "pilot")


def written(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are not None. One that `read` could not give back is a ModelError."""
    found: dict[str, Any] = {}
    for name, value in arguments.items():
        kind = KEYWORDS[name].kind
        if value is None or kind in _KEPT_APART:
            continue
        if kind == "priors":
            found[name] = {key: write_prior(prior, key) for key, prior in value.items()}
        elif kind == "N_prior" and not isinstance(value, str):
            found[name] = _written_N_prior(value)
        elif kind == "families":
            found[name] = {str(key): _single(family, name) for key, family in value.items()}
        else:
            found[name] = _single(value, name)
        if kind == "formula":
            syntax.check_formula(value, name)
    return found


def read(stored: Mapping[str, Any], builder: str, keywords: Sequence[str]) -> dict[str, Any]:
    """The arguments as the builder takes them, with all text checked."""
    found = {}
    for name, value in stored.items():
        if name not in keywords or (kind := KEYWORDS[name].kind) in _KEPT_APART:
            raise ModelError(f"The model {builder} takes no `{name}`. Leave it out.")
        if kind == "formula":
            syntax.check_formula(value, name)
        elif kind == "priors":
            value = {key: read_prior(text, key) for key, text in value.items()}
        elif kind == "N_prior":
            value = read_N_prior(value) if isinstance(value, str) else _read_N_prior(value)
        elif kind != "families":
            value = _single(value, name)
        found[name] = value
    return found


def _single(value: Any, name: str) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float | None):
        what = "a function" if callable(value) else f"a {type(value).__name__}"
        raise ModelError(f"{name} is {what}, and not a number or a word.")
    return value


def _written_N_prior(prior: Any) -> dict[str, Any]:
    name = type(prior).__name__
    if name not in N_PRIORS or type(prior) is not getattr(abundance, name):
        raise ModelError(f"N_prior is a {name}, a class of your own.")
    parameters = {field.name: getattr(prior, field.name) for field in fields(prior)}
    return {
        "class": name,
        "settings": {
            key: _single(x, key) if x is None or np.isscalar(x) else write_prior(x, key)
            for key, x in parameters.items()
        },
    }


def _read_N_prior(stored: Any) -> Any:
    name, settings = _class_and_settings(stored, "N_prior")
    if name not in N_PRIORS:
        raise ModelError(f"The stored N_prior is {name!r}. Use one of: {', '.join(N_PRIORS)}.")
    parameters = {k: read_prior(x, k) if isinstance(x, str) else x for k, x in settings.items()}
    return _made(getattr(abundance, name), **parameters)


def written_observation(observation: Observation) -> dict[str, Any]:
    """The name of a user's class, and the constructor's arguments after the data."""
    return {"class": type(observation).__qualname__, "settings": _checked(observation.settings())}


def read_observation(stored: Any, data: Captures) -> Observation:
    """An instance of a class that the user has defined. A file never makes us import one."""
    name, settings = _class_and_settings(stored, "observation model")
    known = [
        x
        for x in _subclasses(Observation)
        if x.__qualname__ == name and not x.__module__.startswith("crmodels.")
    ]
    if not known:
        raise ModelError(
            f"This fit's observation model is {name!r}. Define or import that class first, or "
            "build the model and pass it with the fit."
        )
    return _made(known[-1], data, **_checked(settings))


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    """Any word might serve a user's class as a formula."""
    for name, value in settings.items():
        if isinstance(value, str):
            syntax.check_formula(value, name)
    return settings


def _class_and_settings(stored: Any, what: str) -> tuple[str, dict[str, Any]]:
    try:
        settings = {key: _single(x, key) for key, x in stored["settings"].items()}
        return str(stored["class"]), settings
    except (AttributeError, KeyError, TypeError):
        raise ModelError(f"The stored {what} is damaged. Build the model, and pass it.") from None


def _made(make: Callable[..., Any], /, *args: Any, **settings: Any) -> Any:
    try:
        return make(*args, **settings)
    except TypeError as error:
        raise ModelError(
            f"{make.__name__} cannot be made from the stored settings ({error}). Build the model, "
            "and pass it with the fit."
        ) from None


def _subclasses(base: type[Any]) -> Iterator[type]:
    """In the order of their definition, so that a class defined again in a notebook comes last."""
    subclass: type
    for subclass in base.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
