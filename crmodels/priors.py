"""Turn a user's `priors=` and the defaults into the variables of the model being built."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import (
    LogOddsTransform,
)
from pymc.printing import str_for_dist
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import value_of
from crmodels.ranges import (
    POSITIVE,
    REAL,
    UNIT,
    Bounds,
    cut_to,
    is_possible,
    keep_in_range,
    shape_of,
    usual_bounds,
)
from crmodels.variables import fixed_value, is_random

__all__ = ["POSITIVE", "REAL", "UNIT", "Default", "Priors"]

Theta = dict[str, TensorVariable]
"""Parameters by name. Each is a variable of the model with that name, or a constant."""


class _LogOdds(LogOddsTransform):
    """PyMC's transform, with a Jacobian that stays finite where p rounds to one."""

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return -pt.softplus(value) - pt.softplus(-value)


class Default:
    """A default prior: a PyMC distribution's name, and its parameters.

    Give parameters that depend on the data as NumPy values, which stay out of the compiled code.
    """

    def __init__(self, distribution: str, **parameters: Any):
        self.distribution, self.parameters = distribution, parameters

    def __call__(self, name: str, dims: str | None) -> TensorVariable:
        parameters = {
            key: as_data(x) if isinstance(x, np.ndarray | np.floating) else np.float64(x)
            for key, x in self.parameters.items()
        }
        if self.distribution == "Beta":
            parameters["default_transform"] = _LogOdds()
        return getattr(pm, self.distribution)(name, **parameters, dims=dims)

    def __str__(self) -> str:
        shown = (f"{key}={in_words(value)}" for key, value in self.parameters.items())
        return f"{self.distribution}({', '.join(shown)})"


class Priors:
    """The priors of one model. It records what was used, for checks and for the fit's attributes.

    Attributes
    ----------
    descriptions : dict of str
        Each parameter's prior, in words.
    starts : dict of arrays
        Starting values, from the data, for free variables.
    improper : set of str
        Parameters whose prior does not integrate to one.
    bounds : dict
        The range of each parameter. A prior that reaches past it is cut there.
    coefficients : dict
        The `formulas.Coefficients` behind each `X_coef`.
    shared, on_data : set of str
        Parameters whose prior uses a random variable of the `outer` model, or a `pm.Data`.
    never_one : set of str
        Probabilities that cannot be fixed at one.
    uncut : dict
        Each distribution that was given, before any cut.
    """

    def __init__(self, given: Mapping[str, Any] | None, outer: pm.Model | None = None):
        if given is not None and not isinstance(given, Mapping):
            raise ModelError("priors must be a dict from a parameter's name to its prior.")
        self.given = dict(given or {})
        self.descriptions: dict[str, str] = {}
        self.starts: dict[str, np.ndarray] = {}
        self.improper: set[str] = set()
        self.bounds: dict[str, Bounds] = {}
        self.coefficients: dict[str, Any] = {}
        self.shared: set[str] = set()
        self.on_data: set[str] = set()
        self.never_one: set[str] = set()
        self.uncut: dict[str, TensorVariable] = {}
        self._valid: list[str] = []
        self._is_nested = outer is not None
        self._outer = {} if outer is None else dict(outer.root.rvs_to_transforms)

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def choose(self, *names: str) -> str:
        """Of several names for one parameter, the one that has a prior, or else the first."""
        self._valid += names
        chosen = [name for name in dict.fromkeys(names) if name in self]
        if len(chosen) > 1:
            raise ModelError(f"priors has both {chosen[0]!r} and {chosen[1]!r}. Give one of them.")
        return (chosen or names)[0]

    def variable(
        self,
        name: str,
        default: Default | None,
        bounds: Bounds = REAL,
        start: Any = None,
        dims: str | None = None,
    ) -> TensorVariable:
        """Create a parameter in the current model, from its prior or else from `default`."""
        self._valid.append(name)
        self.bounds[name] = bounds
        model = pm.modelcontext(None)
        shape = () if dims is None else (len(model.coords[dims]),)
        prior, before = self.given.get(name), set(model.free_RVs)
        if name not in self:
            if default is None:
                raise ModelError(f"{name!r} has no default prior. Give one in priors.")
            variable, self.descriptions[name] = default(name, dims), str(default)
        elif _is_number(prior):
            self.descriptions[name] = f"fixed at {in_words(prior)}"
            return _fixed(name, prior, bounds, shape)
        else:
            variable = self._from_user(name, start, dims, shape)
            created = [rv for rv in model.free_RVs if rv not in before]
            self._describe(name, variable, created)
        if start is not None and variable in model.free_RVs:
            start = np.full(shape, start, dtype=float)
            if name not in self or is_possible(variable, start):
                self.starts[name] = start
        return variable

    def _from_user(
        self, name: str, start: Any, dims: Any, shape: tuple[int, ...]
    ) -> TensorVariable:
        model, prior, bounds = pm.modelcontext(None), self.given[name], self.bounds[name]
        if isinstance(prior, TensorVariable) and not self._is_made(prior):
            self._adopt(name, prior)
            uncut = self.uncut[name] = _resized(name, prior, dims, shape)
            uncut.name, cut = name, cut_to(bounds, name, uncut, start)
            rv, options = cut or (uncut, {})
            variable = model.register_rv(rv, name, dims=dims and (dims,), **options)
            if cut is None:
                keep_in_range(name, variable, None, bounds)
            return variable
        self._adopt(name, made := _created(name, prior, dims, shape))
        variable = _named(name, made, dims)
        if (fixed := fixed_value(variable)) is None:
            keep_in_range(name, made, {**self._outer, **model.rvs_to_transforms}.get(made), bounds)
        else:
            _fixed(name, fixed, bounds, shape)
        return variable

    def _is_made(self, prior: TensorVariable) -> bool:
        """Whether it is a value, made of `pm.Data` and the outer model's variables."""
        random = filter(is_random, ancestors([prior], blockers=list(self._outer)))
        return all(x in self._outer for x in random)

    def _adopt(self, name: str, prior: TensorVariable) -> None:
        """Take in what the prior uses from outside the model that is being built."""
        model = pm.modelcontext(None)
        for x in ancestors([prior], blockers=[*self._outer, *model.dim_lengths.values()]):
            if x in self._outer:
                self.shared.add(name)
            elif is_random(x) and x.name is not None and x not in model.basic_RVs:
                raise ModelError(
                    f"priors[{name!r}] uses {x.name!r}, a variable of another model. Give a "
                    "distribution made with .dist(), or call the builder inside `with` that model "
                    "and give it a name=."
                )
            elif _is_data(x) and x not in model.dim_lengths.values():
                self.on_data.add(name)
                if x.name is not None and not self._is_nested and x not in model.data_vars:
                    model.add_named_variable(x)
                    model.data_vars.append(x)

    def _describe(self, name: str, variable: TensorVariable, created: list) -> None:
        outer = [x for x in ancestors([variable]) if x in self._outer]
        shown = [self.uncut[name]] if name in self.uncut else created
        self.descriptions[name] = "; ".join(map(str_for_dist, [*shown, *outer])) or "derived"
        is_flat = any(x.owner.op.name in ("flat", "half_flat") for x in [*created, *outer])
        if is_flat and not (self.bounds[name] == UNIT and variable in created):
            self.improper.add(name)

    def check_in_range(self, values: Mapping[str, np.ndarray]) -> None:
        """Refuse a draw from a prior that could not be cut to its parameter's range."""
        for name in sorted(values.keys() & self.bounds.keys()):
            (low, high), value = self.bounds[name], values[name]
            if not ((low <= value) & (value <= high)).all():
                raise ModelError(
                    f"In one draw {name} is {in_words(value)}, but it must be from {low:g} to "
                    f"{high:g}. Give it a prior within that range."
                )

    def check_fixed(self, values: Mapping[str, np.ndarray]) -> None:
        """Hold values from `pm.Data`, `pm.do` and `pm.observe` to the rules for those in priors."""
        for name, value in values.items():
            _fixed(name, value, self.bounds.get(name, usual_bounds(name)), value.shape, "The model")
            if name in self.never_one and (value == 1).any():
                raise ModelError(
                    f"The model fixes {name} at 1, which allows no miss. Use less than 1."
                )
            is_shares = name in ("pi", "pi_expected") or name.endswith("_probs")
            if is_shares and not np.isclose(value.sum(), 1):
                raise ModelError(
                    f"The model fixes {name} at {in_words(value)}. They must sum to one."
                )

    def simplex(
        self, name: str, dim: str, start: np.ndarray, default: Default | None = None
    ) -> TensorVariable:
        """Create probabilities over `dim` that sum to one, flat by default."""
        default = default or Default("Dirichlet", a=np.ones(len(start)))
        variable = self.variable(name, default, UNIT, start, dim)
        if name in self and not np.isclose(value_of(variable).sum(), 1):
            raise ModelError(
                f"priors[{name!r}] must give {len(start)} probabilities that sum to one, such as "
                f"pm.Dirichlet.dist(np.ones({len(start)}))."
            )
        return variable

    def has_normal_tails(self, name: str) -> bool:
        """Whether a parameter has its default prior, a normal one, or a fixed value."""
        prior = self.given.get(name, 0.0)
        op = getattr(getattr(prior, "owner", None), "op", None)
        is_normal = getattr(op, "name", None) == "normal" and name not in self.shared
        return _is_number(prior) or is_normal

    def refuse_improper(self, allowed: set[str]) -> None:
        """Refuse an improper prior on any parameter but those for which it is known to be safe."""
        for name in sorted(self.improper - allowed):
            raise ModelError(
                f"priors[{name!r}] is improper, and the posterior is then improper too, or cannot "
                f"be shown not to be: the likelihood can level off at extreme values of {name}. "
                "Give it a proper prior, however wide."
            )

    def check_all_used(self) -> None:
        valid = list(dict.fromkeys(self._valid))
        for name in self.given:
            if name not in valid:
                close = get_close_matches(str(name), valid, n=1)
                hint = f" Did you mean {close[0]!r}?" if close else ""
                if name == "N":
                    hint = " The prior on N is set by N_prior."
                raise ModelError(
                    f"priors names {name!r}, which is not a parameter of this model.{hint} "
                    f"Its parameters are: {', '.join(valid)}."
                )


def derived(name: str, value: Any, dims: Any = None) -> TensorVariable:
    """A `pm.Deterministic`; or a constant if it can never vary, which ArviZ cannot diagnose."""
    value = pt.as_tensor(value)
    if not any(is_random(x) or _is_data(x) for x in ancestors([value])):
        return pt.as_tensor(value_of(value))
    # In a copy of the model, PyMC would merge a second name for a variable with the first.
    return pm.Deterministic(name, value if value.name is None else pt.mul(value, 1), dims=dims)


def _is_number(prior: Any) -> bool:
    return isinstance(prior, int | float | np.number | np.ndarray | list | tuple)


def in_words(value: Any) -> str:
    numbers = [f"{x:.4g}" for x in np.ravel(value)]
    return numbers[0] if len(set(numbers)) == 1 else f"[{', '.join(numbers)}]"


def _fixed(
    name: str, value: Any, bounds: Bounds, shape: tuple[int, ...], source: str = ""
) -> TensorVariable:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except ValueError:
        wanted = f"{shape[0]} numbers" if shape else "one number"
        raise ModelError(f"priors[{name!r}] must be {wanted}, not {value!r}.") from None
    # A probability may be one; no scale, rate or probability may be zero.
    inside = (array > bounds[0]) & ((array < bounds[1]) | ((array == 1) & (bounds == UNIT)))
    if not inside.all():
        subject = f"{source} fixes {name}" if source else f"priors[{name!r}] fixes it"
        raise ModelError(
            f"{subject} at {in_words(value)}, but it must be above {bounds[0]:g} "
            f"and {'at most' if bounds == UNIT else 'below'} {bounds[1]:g}."
        )
    return pt.as_tensor(array.copy())


def _is_data(variable: Any) -> bool:
    return isinstance(variable, SharedVariable) and isinstance(variable, TensorVariable)


def _created(name: str, prior: Any, dims: str | None, shape: tuple[int, ...]) -> TensorVariable:
    """The variable that a user gave, or that their function makes."""
    variable = prior
    if not isinstance(prior, TensorVariable):
        create = getattr(prior, "create_variable", prior if callable(prior) else None)
        if create is None or isinstance(prior, type):
            raise ModelError(
                f"priors[{name!r}] is {prior!r}. Give a pm.X.dist(...), a number, a function of "
                "the name that returns a variable, or an object with create_variable(name)."
            )
        variable = create(name)
    if not isinstance(variable, TensorVariable):
        raise ModelError(f"The function in priors[{name!r}] must return a PyMC variable.")
    if variable.ndim != len(shape) or (shape and shape_of(variable) != shape):
        wanted = f"dims={dims!r} ({shape[0]} values)" if shape else "a single value"
        raise ModelError(f"The variable from priors[{name!r}] must have {wanted}.")
    return variable


def _named(name: str, variable: TensorVariable, dims: str | None) -> TensorVariable:
    model = pm.modelcontext(None)
    if name not in model.named_vars:
        return derived(name, variable, dims)
    if model[name] is not variable:
        raise ModelError(
            f"The function in priors[{name!r}] gives the name {name!r} to one variable and returns "
            "another. Use that name for the value that it returns, or for nothing."
        )
    if dims is not None and name not in model.named_vars_to_dims:
        model.named_vars_to_dims[name] = (dims,)
    return model[name]


def _resized(name: str, prior: Any, dims: str | None, shape: tuple[int, ...]) -> TensorVariable:
    op: Any = getattr(prior.owner, "op", None)
    if not hasattr(op, "ndim_supp") or prior.name is not None or prior.dtype != "float64":
        raise ModelError(
            f"priors[{name!r}] must be a continuous distribution made with .dist(), such as "
            "pm.Normal.dist(0, 1), and not a variable of another model or an expression."
        )
    own = shape_of(prior)
    if own not in ((), shape):
        wanted = f"one value or {shape[0]} (dims={dims!r})" if shape else "one value"
        raise ModelError(f"priors[{name!r}] has shape {own}, but it must have {wanted}.")
    # Resizing makes a new variable, so that the user's can serve in other models too.
    return change_dist_size(prior, shape[: len(shape) - op.ndim_supp])
