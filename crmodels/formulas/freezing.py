"""Rewrite the Python in a formula so that each row's value depends on that row alone.

A formula is evaluated for the seen animals, for the values that the unseen could have, for
replicates and for predictions. ``x - x.mean()`` would mean something else each time, so whatever
depends on other rows is fixed at its value in the study.
"""

import ast
import keyword
import re
from collections.abc import Collection, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from crmodels.errors import ModelError

_QUOTED = re.compile("`([^`]*)`")
# formulaic itself remembers what these learned from the study.
_REMEMBERED = {"bs", "cc", "cr", "cs", "poly", "scale", "center", "standardize", "C", "hashed"}
_VALUES = (np.ndarray, pd.Series, pd.DataFrame, pd.Index, pd.Categorical, list, tuple, dict)


class Code:
    """The syntax tree of a Python term, in which a name may be in backticks or in ``Q("...")``."""

    def __init__(self, text: str):
        self.aliases = {
            f"_quoted_{i}_": x for i, x in enumerate(sorted(set(_QUOTED.findall(text))))
        }
        for alias, name in self.aliases.items():
            text = text.replace(f"`{name}`", f" {alias} ")
        self.tree = ast.parse(text.strip(), mode="eval").body

    def names(self, node: ast.AST | None = None) -> set[str]:
        """The names that a part of the term reads, other than those of functions that it calls."""
        nodes = list(ast.walk(node or self.tree))
        called = [x.func for x in nodes if isinstance(x, ast.Call)]
        return {name for x in nodes if x not in called and (name := self._column(x))}

    def factors(self) -> set[str]:
        """The columns that it makes into factors as they are, as in ``C(age)``."""
        calls = [x for x in ast.walk(self.tree) if _function(x) == "C"]
        return {name for x in calls if (name := self._column(_first_argument(x)))}

    def learned(self) -> set[str]:
        """The names from whose values formulaic takes a centre, a scale or knots."""
        calls = (x for x in ast.walk(self.tree) if _function(x) in _REMEMBERED - {"C", "hashed"})
        return set().union(*map(self.names, calls))

    def calls(self, *functions: str) -> bool:
        return any(_function(node) in functions for node in ast.walk(self.tree))

    def reference(self, name: str) -> ast.expr:
        """A node that reads a column."""
        if not name.isidentifier() or keyword.iskeyword(name):
            alias = f"_quoted_{len(self.aliases)}_"
            self.aliases[alias], name = name, alias
        return ast.Name(name, ast.Load())

    def text(self, node: ast.AST) -> str:
        text = ast.unparse(node)
        for alias, name in self.aliases.items():
            text = text.replace(alias, f"`{name}`")
        return text

    def _column(self, node: ast.AST | None) -> str | None:
        if isinstance(node, ast.Name):
            return self.aliases.get(node.id, node.id)
        if node is not None and _function(node) == "Q":
            return getattr(_first_argument(node), "value", None)
        return None


class Freezer:
    """Rewrites the terms of one formula. They are then evaluated with `context`.

    Parameters
    ----------
    tables : sequence of DataFrame
        The study's values: the tables of strata, occasions, animals and so on.
    unbounded : collection of str
        Covariates that the unseen can have any value of.
    """

    def __init__(self, formula: str, tables: Sequence[pd.DataFrame], unbounded: Collection[str]):
        self.formula, self.tables, self.unbounded = formula, tables, set(unbounded)
        self.columns = {name for table in tables for name in table}
        self.context: dict[str, Any] = {}
        self.frozen: set[str] = set()

    def rewrite(self, text: str) -> str:
        code = Code(text)
        before, after = ast.dump(code.tree), self._visit(code, code.tree)
        return text if ast.dump(after) == before else code.text(after)

    def _visit(self, code: Code, node: Any) -> Any:
        names = sorted(code.names(node) & self.columns)
        if not names or isinstance(node, ast.Name):
            return node
        written = deepcopy(node)
        for field, child in ast.iter_fields(node):
            if field == "func" and isinstance(child, ast.Attribute):
                child.value = self._visit(code, child.value)
            elif isinstance(child, list):
                setattr(node, field, [x and self._visit(code, x) for x in child])
            elif isinstance(child, ast.AST) and field != "func":
                setattr(node, field, self._visit(code, child))
        if _function(node) == "bs" and code.names(node) & self.unbounded:
            _hold_level_outside(node)
        is_value = isinstance(node, ast.Call | ast.Attribute | ast.Subscript)
        if not is_value or _function(node) in _REMEMBERED:
            return node
        return self._freeze(code, written, node, names)

    def _freeze(self, code: Code, written: ast.expr, node: ast.expr, names: list[str]) -> ast.expr:
        """`node`, which is `written` with its parts frozen; or what stands in for it."""
        own = [table[names].dropna() for table in self.tables if set(names) <= set(table)]
        study = own[0].reset_index(drop=True) if own else self._side_by_side(names)
        state: dict = {}
        value = self._evaluate(code, node, study, state)
        if not (np.isscalar(value) or isinstance(value, _VALUES)):
            return node
        some = np.linspace(len(study) - 1, 0, min(len(study), 40)).astype(int)
        trials = [np.r_[some, 0, 0], some[:1], some[-1:]]
        others = (study.iloc[rows].reset_index(drop=True) for rows in trials)
        results = [self._evaluate(code, node, other, state) for other in others]
        if _length(value) == len(study) and all(
            _same(np.asarray(value)[rows], x) for rows, x in zip(trials, results, strict=True)
        ):
            return node
        if not own:
            raise ModelError(
                f"In {self.formula}, {code.text(written)} depends on other rows, and its columns "
                "are in different tables. Write its value as a number, or add it as a column."
            )
        self.frozen |= set(names)
        name = f"_frozen_{len(self.context)}_"
        longer = study.iloc[np.r_[np.arange(len(study)), 0]].reset_index(drop=True)
        if _length(value) != len(study) or _length(
            self._evaluate(code, written, longer, state)
        ) != len(longer):
            self.context[name] = value
            return ast.Name(name, ast.Load())
        self.context[name] = _Lookup(code.text(written), study, value)
        return ast.Call(ast.Name(name, ast.Load()), [code.reference(x) for x in names], [])

    def _side_by_side(self, names: list[str]) -> pd.DataFrame:
        columns = {x: next(t[x].dropna().array for t in self.tables if x in t) for x in names}
        rows = np.arange(max(map(len, columns.values())))
        return pd.DataFrame({name: x[rows % len(x)] for name, x in columns.items()})

    def _evaluate(self, code: Code, node: ast.expr, table: pd.DataFrame, state: dict) -> Any:
        """None where it cannot be evaluated, which formulaic reports if it matters."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        columns = dict(table.items())
        columns |= {alias: table[name] for alias, name in code.aliases.items() if name in table}
        known = {**TRANSFORMS, **self.context, **columns, "Q": table.__getitem__}
        try:
            with np.errstate(all="ignore"):
                return stateful_eval(ast.unparse(node), known, None, state, None)
        except Exception:
            return None


class _Lookup:
    """A term such as a rank, which has a value only for the rows of the study."""

    def __init__(self, text: str, study: pd.DataFrame, values: Any):
        self.text, self.rows = text, pd.MultiIndex.from_frame(study)
        self.values = values.array if isinstance(values, pd.Series) else np.asarray(values)

    def __call__(self, *columns: pd.Series) -> Any:
        wanted, first = pd.MultiIndex.from_arrays(columns), ~self.rows.duplicated()
        known, values = self.rows[first], self.values[first]
        if wanted.equals(self.rows):
            found = self.values
        else:
            index = known.get_indexer(wanted)
            if (index < 0).any() or not _same(self.values, values[known.get_indexer(self.rows)]):
                raise ModelError(
                    f"{self.text} depends on the study's other rows, so it has no value for an "
                    "unseen animal or a new row. Work it out first, and add it as a column."
                )
            found = values[index]
        return pd.Series(found, index=columns[0].index) if found.ndim == 1 else found


def _hold_level_outside(call: ast.Call) -> None:
    """A B-spline has no value past the recorded range, and a cubic continued there runs wild."""
    if len(call.args) < 8 and all(x.arg != "extrapolation" for x in call.keywords):
        call.keywords.append(ast.keyword("extrapolation", ast.Constant("clip")))


def _function(node: ast.AST) -> str | None:
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None


def _first_argument(call: Any) -> ast.AST | None:
    return next(iter([*call.args, *(x.value for x in call.keywords if x.arg == "data")]), None)


def _length(value: Any) -> int | None:
    return len(value) if isinstance(value, _VALUES) and getattr(value, "ndim", 1) > 0 else None


def _same(first: Any, second: Any) -> bool:
    a, b = np.asarray(first), np.asarray(second)
    if a.shape != b.shape:
        return False
    if a.dtype.kind == b.dtype.kind == "f":
        return np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
    return bool(((a == b) | (pd.isna(a) & pd.isna(b))).all())
