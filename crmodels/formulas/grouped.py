"""A formula with random intercepts."""

import re

import pandas as pd

from crmodels.errors import ModelError
from crmodels.formulas.formula import Formula, check_is_text, check_names

# A whole added term, with the plus sign before it.
_GROUP = re.compile(r"\+\s*\(\s*1\s*\|\s*`?([^()|`]+?)`?\s*\)\s*(?=[+-]|$)")


class LogLinear:
    """A formula that may also hold random intercepts ``(1|group)``."""

    def __init__(self, text: str, parameter: str):
        check_is_text(text, parameter)
        terms = "+ " + text.strip().removeprefix("~")
        self.text, self.groups = text, _GROUP.findall(terms)
        rest = _GROUP.sub("", terms).strip().removeprefix("+")
        if "|" in rest:
            raise ModelError(
                f"{parameter}={text!r}: the only random term is an intercept, (1|group). It "
                "must stand alone after a plus sign."
            )
        self.fixed = Formula(f"~ {rest.strip() or 1}", parameter)
        self.offsets, self.offset = self.fixed.offsets, self.fixed.offset
        self.variables = self.fixed.variables | set(self.groups)

    def learn(self, frame: pd.DataFrame) -> None:
        self.check_names(list(frame.columns))
        self.fixed.learn(frame)
        self.variables |= self.fixed.variables
        self.levels = {name: pd.Categorical(frame[name]).categories for name in self.groups}

    def check_names(self, known: list[str]) -> None:
        check_names(self.variables, known, f"{self.fixed.parameter}={self.text!r}")
