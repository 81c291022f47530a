"""Whatever passes the check on stored formulas is arithmetic when Python comes to read it."""

import ast
import keyword

import formulaic
import pytest
from formulaic.utils.code import sanitize_variable_names
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from crmodels.storage.syntax import FUNCTIONS, check_formula


def passes(formula):
    try:
        check_formula(formula, "p")
    except cr.ModelError:
        return False
    return True


@pytest.mark.parametrize(
    "formula",
    [
        "~ b + offset(log(effort)) + offset(np.log(`net hours` / 24))",
        "~ bs(Time, df=4) + cr(mass, df=3, constraints='center') + cs(x, df=3)",
        "~ cc(day, df=4, lower_bound=0, upper_bound=365.):sex",
        "~ bs(x, knots=[-1, .5], degree=2, include_intercept=False, upper_bound=None)",
        "~ cr(x, knots=(1, 2), extrapolation='clip') + I(x // 2 == 1)",
        "~ `class` * `in` + (1|`lambda`)",
        "~ C(`age class`) + log(`(%) cover`) + I(type)",
    ],
)
def test_these_pass(formula):
    assert passes(formula)


@pytest.mark.parametrize(
    "formula",
    [
        *("~ I(x := 1)", "~ I((log:=x))", "~ I(x : = 1)", "~ x := y", "~ offset((x := 1))"),
        *("~ I(`lambda`: 1)", "~ I(`lambda`*x: 1)", "~ I(ｎot -x)", "~ I(`ｎot` -x)"),
        *("~ I(`__builtins__`)", "~ I(`..import..`)", "~ I(*x)", "~ I(x, **2)", "~ I(1 << 9)"),
        *("~ I(x", "~ I(x]", "~ I(1.real)", "~ I(1..real)", "~ bs(x, _state=y)"),
    ],
)
def test_these_are_refused(formula):
    assert not passes(formula)


def test_no_keyword_enters_a_call_in_backticks():
    assert not [word for word in keyword.kwlist if passes(f"~ I((`{word}` -x))")]


ATOMS = ["x", "`a b`", "1", "1.", "'a'", "None", "`lambda`", "`not`", "`yield`", "ａwait", "`if`"]
JOINS = [" + ", "-", "*", "**2+", ":", ":=", "=", ",", "<", "<<", " ", ".", "|", ""]
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(JOINS), inner).map("".join),
        st.builds(str.format, st.sampled_from(["({})", "[{}]", "log({})", "-{}", "*{}"]), inner),
    ),
    max_leaves=4,
)
PLAIN = ast.Expression | ast.Name | ast.Constant | ast.List | ast.Tuple | ast.Load | ast.keyword
SUMS = ast.BinOp | ast.UnaryOp | ast.Compare | ast.operator | ast.USub | ast.Lt


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS)
def test_what_formulaic_would_evaluate_is_arithmetic(expression):
    if not passes(formula := f"~ 0 + I({expression})"):
        return
    (term,) = formulaic.Formula(formula)
    for node in ast.walk(
        ast.parse(sanitize_variable_names(term.factors[0].expr, {}, {}), mode="eval")
    ):
        if isinstance(node, ast.Call):
            assert ast.unparse(node.func) in FUNCTIONS
        else:
            assert isinstance(node, PLAIN | SUMS)
