"""Formulas and priors written as text, checked so that text from a file can never run as code.

formulaic hands whatever is inside a call to Python's `eval`. A formula passes here only if it is
made of names, numbers, plain labels and arithmetic, and calls nothing but the listed functions: it
has no attribute access, subscript, keyword or brace with which to reach anything else.
"""

import ast
import inspect
import keyword
import re
from typing import Any

import numpy as np
import pymc as pm

from crmodels import abundance
from crmodels.errors import ModelError

FUNCTIONS = (
    *("C", "I", "offset", "scale", "center", "poly", "bs", "cr", "log", "log2", "log10", "exp"),
    *("np.log", "np.log1p", "np.exp", "np.sqrt", "np.abs", "np.sin", "np.cos"),
    *("contr.treatment", "contr.sum", "Treatment", "Sum"),
)
DISTRIBUTIONS = (
    *("Beta", "Cauchy", "Dirichlet", "Exponential", "Flat", "Gamma", "HalfCauchy", "HalfFlat"),
    *("HalfNormal", "HalfStudentT", "InverseGamma", "Laplace", "Logistic", "LogitNormal"),
    *("LogNormal", "Normal", "StudentT", "TruncatedNormal", "Uniform", "Weibull"),
)
N_PRIORS = tuple(name for name in abundance.__all__ if name != "NPrior")
_LONGEST = 2000
_PLAIN = r"[\w .,+\-/%]"
_TOKEN = re.compile(
    rf"""[ ]*(?:
      (?P<call>(?:{"|".join(map(re.escape, FUNCTIONS))})[ ]*\()
    | (?P<name>[^\W\d_]\w*)
    | (?P<value>[0-9]{{1,9}}(?:\.[0-9]+)?(?:e-?[0-9]{{1,2}})?(?![\w.])
        | '{_PLAIN}*' | "{_PLAIN}*" | `(?:(?!offset\(){_PLAIN}|\({_PLAIN}*\))+`)
    | (?P<power>(?:\*\*|\^)[ ]*[0-9](?:\.[0-9]+)?(?![\w.]|[ )]*(?:\*\*|\^)))
    | (?P<open>[(\[]) | (?P<close>[)\]])
    | (?P<operator>[<>=!]=|\*(?!\*)|[~+\-/:,=|<>])
    )""",
    re.VERBOSE,
)
_OPERANDS = ("name", "value", "power", "close")


def check_formula(text: Any, parameter: str) -> None:
    """Refuse a formula that holds anything but the whitelisted syntax."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise ModelError(f"{parameter} must be a formula of at most {_LONGEST} characters.")
    position, after_operand, end = 0, False, len(text.rstrip(" "))
    while position < end:
        token = _TOKEN.match(text, position)
        kind = token and token.lastgroup
        word = token[0].strip() if token else ""
        is_reserved = keyword.iskeyword(word) and word not in ("True", "False")
        # Only an operator may follow an operand: a bracket there would call or index it.
        is_misplaced = after_operand and kind not in ("operator", "power", "close")
        if token is None or is_reserved or is_misplaced or "offset(" in word[1:]:
            raise ModelError(
                f"The formula for {parameter}, {text!r}, is refused at {text[position:][:20]!r}. A "
                "formula on the command line or in a saved fit may hold column names (in "
                "`backticks` if they have spaces or dots), numbers, arithmetic and these "
                f"functions: {', '.join(FUNCTIONS)}. Put anything else in a column of the data."
            )
        position, after_operand = token.end(), kind in _OPERANDS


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
        known = [x.name for x in parameters if x.kind is x.POSITIONAL_OR_KEYWORD]
        if set(named) - set(known) or len(node.args) > len(known):
            raise ValueError(f"{node.func.id} takes {', '.join(known) or 'no argument'}")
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
