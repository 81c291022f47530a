"""A one-sided formula, which means the same for every table that it is given."""

import re
import warnings
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crmodels.errors import ModelError
from crmodels.formulas.freezing import Code, Freezer

# A whole added term, with the plus sign before it.
_OFFSET = re.compile(r"\+\s*offset\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)\s*(?=[+-]|$)")


class Column(NamedTuple):
    """A column of a design. `may_repeat`: a sound formula can make it a sum of earlier ones."""

    name: str
    variables: frozenset[str] = frozenset()
    may_repeat: bool = False


class Formula:
    """The formula of one parameter, such as ``"~ time + mass + offset(log(effort))"`` for `p`.

    Attributes
    ----------
    variables : set of str
        The columns that it names, in its offsets too.
    factors : set of str
        Those that it wraps in ``C()``.
    columns : list of Column
        Every column that it writes, known after `learn`.
    kept : index
        Those that have a coefficient, which `Coefficients` decides.
    learned : set of str
        The variables from whose values in the study a term took something, as ``scale(x)`` does.
    """

    def __init__(self, text: str, parameter: str):
        check_is_text(text, parameter)
        self.text, self.parameter = text, parameter
        added = "+ " + text.strip().removeprefix("~")
        self.offsets = [Formula(f"~ 0 + I({x})", parameter) for x in _OFFSET.findall(added)]
        rest = _OFFSET.sub("", added).strip().removeprefix("+").strip()
        if re.search(r"(?<![\w.`])offset\s*\(", rest):
            raise ModelError(f"In {self}, offset(...) must stand alone after a plus sign.")
        fixed = f"~ {rest or 1}" if self.offsets else text
        self.variables: set[str] = set()
        self.factors: set[str] = set()
        self.learned: set[str] = set()
        self.columns = [Column("Intercept")]
        self._context: dict[str, Any] = {}
        self.kept: Any = slice(None)
        self._as_floats = False
        self._is_level = re.fullmatch(r"~?1(\+1)*", fixed.replace(" ", "")) is not None
        if not self._is_level:
            self._parse(fixed)
        self.is_constant = self._is_level and not self.offsets
        for offset in self.offsets:
            offset.text = text
            self.variables |= offset.variables

    def __str__(self) -> str:
        return f"{self.parameter}={self.text!r}"

    @property
    def terms(self) -> list[str]:
        """The names of the design's columns."""
        return [self.columns[j].name for j in np.arange(len(self.columns))[self.kept]]

    def _parse(self, text: str) -> None:
        import formulaic
        from formulaic.transforms import TRANSFORMS

        try:
            self._formula = formulaic.Formula(text)
            required = {str(name) for name in self._formula.required_variables}
        except Exception as error:
            reason = str(error).splitlines()[0]
            raise ModelError(f"The formula {self} cannot be read: {reason}") from error
        if not isinstance(self._formula, formulaic.SimpleFormula) or not len(self._formula):
            raise ModelError(f"The formula {self} must be one-sided, like '~ a + b'.")
        # formulaic's own list lacks the arguments of scale and bs, and holds pieces of code.
        factors = [factor for term in self._formula for factor in term.factors]
        self.variables = {x.expr for x in factors if x.eval_method is x.EvalMethod.LOOKUP}
        for code in (Code(x.expr) for x in factors if _is_code(x)):
            self.variables |= code.names() - (set(TRANSFORMS) - required)
            self.variables |= set(code.aliases.values())
            self.factors |= code.factors()

    def check_names(self, known: Collection[str]) -> None:
        check_names(self.variables, known, str(self))

    def learn(
        self,
        frame: pd.DataFrame,
        tables: Sequence[pd.DataFrame] | None = None,
        unbounded: Collection[str] = (),
    ) -> None:
        """Fix levels, knots and whatever else depends on the study's rows.

        `frame` holds every variable. Where they come from several `tables`, ``x.mean()`` and its
        like are those of x's own. The unseen can have any value of an `unbounded` variable.
        """
        for offset in self.offsets:
            offset.learn(frame, tables, unbounded)
            if len(offset.columns) != 1 or not offset.terms[0].endswith(")"):
                raise ModelError(f"In {self}, an offset must be one number for each row.")
            self.learned |= offset.learned
            self.variables |= offset.variables
        if self._is_level:
            return
        frozen, written = self._frozen(Freezer(str(self), tables or [frame], unbounded))
        learned = self._evaluate(frozen, frame)
        self._spec, self.columns = learned.model_spec, []
        for term, indices in self._spec.term_indices.items():
            codes = [Code(x.expr) for x in term.factors if _is_code(x)]
            names = {x.expr for x in term.factors}.union(*(code.names() for code in codes))
            kinds = [self._spec.encoder_state.get(x.expr, [None])[0] for x in term.factors]
            crossed = sum(getattr(kind, "value", None) == "categorical" for kind in kinds) > 1
            # A column hides a function of the same name, such as cs.
            self.variables |= set(frame.columns) & set().union(*(code.names() for code in codes))
            for code in codes:
                self.learned |= code.learned() & self.variables
            # The columns of these splines sum to one, as the intercept does.
            sums_to_one = any(code.calls("cr", "cs", "cc") for code in codes)
            for name in (self._spec.column_names[i] for i in indices):
                for new, old in written.items():
                    name = name.replace(new, old)
                own = frozenset(names & self.variables)
                self.columns.append(Column(name, own, crossed or sums_to_one))
        self._avoid_overflow(frame, np.asarray(learned, dtype=np.float64))

    def _frozen(self, freezer: Freezer) -> tuple[Any, dict[str, str]]:
        """The formula with its terms frozen, and how each that changed was written."""
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        codes = dict.fromkeys(x.expr for term in self._formula for x in term.factors if _is_code(x))
        changed = {old: new for old in codes if (new := freezer.rewrite(old)) != old}
        self._context = freezer.context
        self.learned |= freezer.frozen
        if not changed:
            return self._formula, {}
        factors = {old: Factor(new, eval_method="python") for old, new in changed.items()}
        terms = [Term([factors.get(x.expr, x) for x in term.factors]) for term in self._formula]
        return SimpleFormula(terms), {new: old for old, new in changed.items()}

    def _avoid_overflow(self, frame: pd.DataFrame, design: np.ndarray) -> None:
        """Powers of large whole numbers wrap round without a warning. Use floats if any did."""
        whole = frame[sorted(self.variables - self.factors)].select_dtypes("integer")
        if (whole.abs() < 50).all(axis=None):
            return
        self._as_floats = True
        try:
            self._as_floats = not np.allclose(
                self.all_columns(frame, finite=False), design, equal_nan=True
            )
        except ModelError:
            self._as_floats = False

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The (rows, terms) design for `frame`, without the offset."""
        return self.all_columns(frame)[:, self.kept]

    def all_columns(self, frame: pd.DataFrame, finite: bool = True) -> np.ndarray:
        """`matrix`, with the columns that have no coefficient too."""
        if self._is_level:
            return np.ones((len(frame), 1))
        if self._as_floats:
            frame = frame.astype(dict.fromkeys(frame.select_dtypes("integer"), float))
        design = np.asarray(self._evaluate(self._spec, frame), dtype=np.float64)
        if finite and not np.isfinite(design).all():
            row, column = np.argwhere(~np.isfinite(design))[0]
            where = frame[sorted(self.columns[column].variables)].iloc[[row]].to_dict("records")
            raise ModelError(
                f"In {self}, the term {self.columns[column].name!r} has no finite value at "
                f"{next(iter(where), 'some row')}. Fill in the missing value or change the term. "
                "(An individual covariate that must be positive needs covariates={name: "
                "'lognormal'}.)"
            )
        return design

    def offset(self, frame: pd.DataFrame) -> np.ndarray:
        """The (rows,) sum of the offsets."""
        return sum((own.matrix(frame)[:, 0] for own in self.offsets), np.zeros(len(frame)))

    def _evaluate(self, formula: Any, frame: pd.DataFrame) -> Any:
        from formulaic.errors import DataMismatchWarning

        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                # formulaic would code an unknown or missing level as the reference level.
                warnings.simplefilter("error", DataMismatchWarning)
                return formula.get_model_matrix(frame, na_action="ignore", context=self._context)
        except DataMismatchWarning as error:
            levels = re.search(r"\{(.{0,60})", str(error))
            raise ModelError(
                f"A factor of {self} has a level that the study did not have"
                + (f" ({levels[1].split('}')[0]})" if levels else "")
                + ", so its effect is unknown. Use the study's levels. For an individual "
                "covariate, make the factor a column, with covariates={name: 'categorical'}."
            ) from None
        except Exception as error:
            if isinstance(error.__cause__, ModelError):
                raise ModelError(f"In {self}, {error.__cause__}") from None
            if "beyond upper and/or lower bounds" in str(error):
                raise ModelError(
                    f"A spline of {self} has no value outside its bounds, which by default are "
                    "the study's range. Stay inside them, or give it extrapolation='clip'."
                ) from None
            raise ModelError(f"The formula {self} cannot be evaluated: {error}") from error


def _is_code(factor: Any) -> bool:
    return factor.eval_method is factor.EvalMethod.PYTHON


def check_is_text(text: Any, parameter: str) -> None:
    if not isinstance(text, str):
        raise ModelError(
            f"{parameter} must be a formula such as '~ 1', not {text!r}. To fix a parameter's "
            f"value, use priors={{{parameter!r}: ...}}."
        )


def check_names(used: set[str], known: Collection[str], formula: str) -> None:
    """Refuse a formula that names a column which is not `known`."""
    for name in sorted(used - set(known)):
        if dotted := [x for x in known if x.startswith(f"{name}.") and x in formula]:
            raise ModelError(
                f"In {formula}, a name with a dot needs backticks inside a function, as in "
                f"log(`{dotted[0]}`)."
            )
        close = get_close_matches(name, list(known), n=1)
        raise ModelError(
            f"The formula {formula} names {name!r}, which is not a column of these data."
            + (f" Did you mean {close[0]!r}?" if close else "")
            + f" It can use: {', '.join(known)}."
        )
