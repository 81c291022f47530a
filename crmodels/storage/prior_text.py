"""Priors as text, which is parsed and never evaluated."""

import ast
import inspect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from crmodels import abundance
from crmodels.errors import ModelError
from crmodels.kernels.graphs import value_of

DISTRIBUTIONS = {
    "Beta": ("alpha", "beta"),
    "Cauchy": ("alpha", "beta"),
    "Dirichlet": ("a",),
    "Exponential": ("1/lam",),
    "Flat": (),
    "Gamma": ("alpha", "1/beta"),
    "HalfCauchy": ("beta",),
    "HalfFlat": (),
    "HalfNormal": ("", "sigma"),
    "HalfStudentT": ("nu", "sigma"),
    "InverseGamma": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
    "LogitNormal": ("mu", "sigma"),
    "LogNormal": ("mu", "sigma"),
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "Uniform": ("lower", "upper"),
    "Weibull": ("alpha", "beta"),
}
"""PyMC's distributions that can be written, with the keyword for each input of their operators."""
_LONGEST = 100_000
N_PRIORS = tuple(name for name in abundance.__all__ if name != "NPrior")


def read_prior(text: str, name: str) -> Any:
    """A prior from ``Normal(0, sigma=2)``, or a fixed value from ``0.5`` or ``[0.2, 0.8]``."""
    return _read(text, f"The prior of {name}", {x: getattr(pm, x).dist for x in DISTRIBUTIONS})


def read_N_prior(text: str) -> Any:
    """A prior on N from a name such as ``uniform``, or from ``NegativeBinomial(100, 4)``."""
    if "(" not in text:
        return text
    return _read(text, "The prior on N", {x: getattr(abundance, x) for x in N_PRIORS})


def _read(text: str, what: str, makers: dict[str, Any]) -> Any:
    try:
        node = ast.parse(text.strip()[:_LONGEST], mode="eval").body
        if not isinstance(node, ast.Call):
            return _numbers(node)
        if not isinstance(node.func, ast.Name) or node.func.id not in makers:
            raise ValueError("unknown distribution")
        named = {str(own.arg): _numbers(own.value) for own in node.keywords}
        make = makers[node.func.id]
        # PyMC 6 ignores a keyword that it does not know, so Normal(sd=2) would have an SD of 1.
        parameters = inspect.signature(make).parameters.values()
        ordered = [x.name for x in parameters if x.kind is x.POSITIONAL_OR_KEYWORD]
        known = ordered + [x.name for x in parameters if x.kind is x.KEYWORD_ONLY]
        if set(named) - set(known) or len(node.args) > len(ordered):
            listed = [*ordered, *(f"{name}=" for name in known[len(ordered) :])]
            raise ValueError(f"{node.func.id} takes {', '.join(listed) or 'no argument'}")
        return make(*map(_numbers, node.args), **named)
    except (SyntaxError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ModelError(
            f"{what}, {text!r}, cannot be read ({error}). Write one of {', '.join(makers)}, with "
            "numbers as its arguments."
        ) from None


def _numbers(node: ast.expr) -> Any:
    try:
        array = np.array(ast.literal_eval(node))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "if" or array.ndim > 1:
        raise ValueError(f"{ast.unparse(node)} is not a number or a list of numbers")
    return array.astype(float) if array.ndim else float(array)


def write_prior(prior: Any, name: str) -> str:
    """The text that `read_prior` turns into this prior. Where there is none, a ModelError."""
    if isinstance(prior, int | float | np.number | np.ndarray | list | tuple):
        return repr(np.asarray(prior, dtype=float).tolist())
    inputs = _inputs(prior)
    for title, keywords in DISTRIBUTIONS.items():
        if inputs is not None and len(inputs) == len(keywords):
            text = f"{title}({', '.join(_spelled(keywords, inputs, prior))})"
            with suppress(ModelError), np.errstate(all="ignore"):
                if _is_same(read_prior(text, name), prior, inputs):
                    return text
    raise ModelError(
        f"The prior of {name} is neither a number nor one of PyMC's {', '.join(DISTRIBUTIONS)}, "
        "with numbers as its arguments."
    )


def _is_same(again: Any, prior: Any, inputs: list[np.ndarray]) -> bool:
    # By name, because PyMC makes a new class for each LogitNormal.
    if len({type(x.owner.op).__name__ for x in (again, prior)}) > 1:
        return False
    pairs = zip(_inputs(again) or (), inputs, strict=True)
    return all(np.allclose(x, y, rtol=1e-12, atol=0) for x, y in pairs)


def _inputs(prior: Any) -> list[np.ndarray] | None:
    """The values of a distribution's parameters, unless some are random or can change."""
    if not hasattr(getattr(getattr(prior, "owner", None), "op", None), "dist_params"):
        return None
    parameters = prior.owner.op.dist_params(prior.owner)
    roots = (x for x in ancestors(parameters) if x.owner is None)
    if not all(isinstance(x, Constant) for x in roots):
        return None
    return [np.asarray(value_of(x), dtype=float) for x in parameters]


def _spelled(keywords: Sequence[str], inputs: list[np.ndarray], prior: Any) -> Iterator[str]:
    for keyword, value in zip(keywords, inputs, strict=False):
        if keyword and not np.isinf(value).all():
            value = 1 / value.clip(1e-300) if keyword.startswith("1/") else value
            # One value serves every element, however many it was given for.
            is_single = value.size == 1 and not prior.owner.op.ndim_supp
            yield f"{keyword.removeprefix('1/')}={value.item() if is_single else value.tolist()}"
