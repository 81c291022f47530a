"""Formulas written as text, checked so that text from a file can never run as code.

formulaic hands whatever is inside a call to Python's `eval`. A formula passes here only if it is
made of names, numbers, plain labels and arithmetic, and calls nothing but the listed functions: it
has no attribute access, subscript, keyword, assignment or brace with which to reach anything else.
"""

import ast
import keyword
import re
import unicodedata
from typing import Any

from crmodels.errors import ModelError

FUNCTIONS = (
    *("C", "I", "offset", "scale", "center", "poly", "bs", "cr", "cs", "cc"),
    *("log", "log2", "log10", "exp"),
    *("np.log", "np.log1p", "np.exp", "np.sqrt", "np.abs", "np.sin", "np.cos"),
    *("contr.treatment", "contr.sum", "Treatment", "Sum"),
)
_LONGEST = 2000
_PLAIN = r"[\w .,+\-/%]"
_TOKEN = re.compile(
    rf"""[ ]*(?:
      (?P<call>(?:{"|".join(map(re.escape, FUNCTIONS))})[ ]*\()
    | (?P<name>[^\W\d_]\w*)
    | (?P<value>(?:[0-9]{{1,9}}(?:\.[0-9]*)?|\.[0-9]+)(?:e-?[0-9]{{1,2}})?(?![\w.])
        | '{_PLAIN}*' | "{_PLAIN}*" | `(?:(?!offset\(){_PLAIN}|\({_PLAIN}*\))+`)
    | (?P<power>(?:\*\*|\^)[ ]*[0-9](?:\.[0-9]+)?(?![\w.]|[ )]*(?:\*\*|\^)))
    | (?P<open>[(\[]) | (?P<close>[)\]])
    | (?P<operator>[<>=!]=|\*(?!\*)|[~+\-/:,=|<>])
    )""",
    re.VERBOSE,
)
_OPERANDS = ("name", "value", "power", "close")
_ARITHMETIC = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Attribute, ast.Name, ast.Load, ast.Constant),
    *(ast.List, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.Compare),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Pow, ast.BitOr, ast.BitXor),
    *(ast.UAdd, ast.USub, ast.Invert, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)


def check_formula(text: Any, parameter: str) -> None:
    """Refuse a formula that holds anything but the whitelisted syntax."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise ModelError(f"{parameter} must be a formula of at most {_LONGEST} characters.")
    if (position := _first_fault(text.rstrip(" "))) is not None:
        raise ModelError(
            f"The formula for {parameter}, {text!r}, is refused at {text[position:][:20]!r}. A "
            "formula on the command line or in a saved fit may hold column names (in "
            "`backticks` if they have spaces or dots), numbers, arithmetic and these "
            f"functions: {', '.join(FUNCTIONS)}. Put anything else in a column of the data, and "
            "rename a column that is a word of Python's, such as lambda, to use it in a function."
        )


def _first_fault(text: str) -> int | None:
    position, after_operand = 0, False
    # The outermost call, which Python will evaluate: where it starts, its words, its open brackets.
    start, depth = 0, 0
    words: list[str] = []
    while position < len(text):
        if (token := _TOKEN.match(text, position)) is None:
            return position
        kind, word = token.lastgroup, token[0].strip()
        # Only an operator may follow an operand: a bracket there would call or index it.
        is_misplaced = after_operand and kind not in ("operator", "power", "close")
        if is_misplaced or "offset(" in word[1:] or _is_reserved(word, in_call=depth > 0):
            return position
        if depth or kind == "call":
            if not depth:
                start, words = position, []
            words.append(" column " if word.startswith("`") else token[0])
            depth += (kind in ("call", "open")) - (kind == "close")
            if not depth and not _is_arithmetic("".join(words).strip()):
                return start
        position, after_operand = token.end(), kind in _OPERANDS
    return start if depth else None


def _is_reserved(word: str, in_call: bool) -> bool:
    """Whether Python would read the word as something other than a column."""
    if not in_call:  # formulaic only looks these up, so a column may be named `class`
        return word == "=" or (keyword.iskeyword(word) and word not in ("True", "False"))
    # formulaic drops backticks, and writes a call out again with its letters normalised.
    name = re.sub(r"\W", "_", unicodedata.normalize("NFKC", word.strip("`")))
    is_special = word.startswith("`") and name.startswith("__") and name.endswith("__")
    return is_special or (keyword.iskeyword(name) and word not in ("True", "False", "None"))


def _is_arithmetic(code: str) -> bool:
    """Harmless tokens can join into other syntax, as : and = do, so Python's parser is asked."""
    try:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
    except (SyntaxError, RecursionError, MemoryError):
        return False
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    return (
        all(isinstance(node, _ARITHMETIC) for node in nodes)
        and all(ast.unparse(call.func) in FUNCTIONS for call in calls)
        and all(own.arg is not None for call in calls for own in call.keywords)
    )
