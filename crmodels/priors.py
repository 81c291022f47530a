"""Turn a user's `priors=` and the defaults into the variables of the model being built."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.transforms import (
    IntervalTransform,
    LogOddsTransform,
    LogTransform,
    SimplexTransform,
)
from pymc.printing import str_for_dist
from pymc.pytensorf import constant_fold
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import value_of

__all__ = ["POSITIVE", "REAL", "UNIT", "Default", "Priors"]

Theta = dict[str, TensorVariable]
"""Parameters by name. Each is a variable of the model with that name, or a constant."""

Bounds = tuple[float, float]
REAL: Bounds = (-np.inf, np.inf)
POSITIVE: Bounds = (0.0, np.inf)
UNIT: Bounds = (0.0, 1.0)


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
        shown = (f"{key}={_show(value)}" for key, value in self.parameters.items())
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
    """

    def __init__(self, given: Mapping[str, Any] | None):
        if given is not None and not isinstance(given, Mapping):
            raise ModelError("priors must be a dict from a parameter's name to its prior.")
        self.given = dict(given or {})
        self.descriptions: dict[str, str] = {}
        self.starts: dict[str, np.ndarray] = {}
        self.improper: set[str] = set()
        self.bounds: dict[str, Bounds] = {}
        self.coefficients: dict[str, Any] = {}
        self._valid: list[str] = []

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
            self.descriptions[name] = f"fixed at {_show(prior)}"
            return _fixed(name, prior, bounds, shape)
        else:
            variable = _from_user(name, prior, bounds, start, dims, shape)
            created = [rv for rv in model.free_RVs if rv not in before]
            self.descriptions[name] = "; ".join(map(str_for_dist, created)) or "derived"
            is_flat = any(rv.owner.op.name in ("flat", "half_flat") for rv in created)
            if is_flat and not (bounds == UNIT and variable in created):
                self.improper.add(name)
            if not isinstance(prior, TensorVariable):
                _keep_in_range(name, variable, bounds)
        if start is not None and variable in model.free_RVs:
            start = np.full(shape, start, dtype=float)
            if name not in self or _is_possible(variable, start):
                self.starts[name] = start
        return variable

    def simplex(self, name: str, dim: str, start: np.ndarray) -> TensorVariable:
        """Create probabilities over `dim` that sum to one, flat by default."""
        variable = self.variable(
            name, Default("Dirichlet", a=np.ones(len(start))), UNIT, start, dim
        )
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
        return _is_number(prior) or getattr(op, "name", None) == "normal"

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
    """A `pm.Deterministic`; or a constant if nothing in it varies, which ArviZ cannot diagnose."""
    value = pt.as_tensor(value)
    if set(pm.modelcontext(None).free_RVs).isdisjoint(ancestors([value])):
        return pt.as_tensor(value_of(value))
    return pm.Deterministic(name, value, dims=dims)


def _is_possible(variable: TensorVariable, value: np.ndarray) -> bool:
    """Whether a value is inside the support of a user's prior, and not on its edge."""
    near = [pm.logp(variable, value * (1 + x), warn_rvs=False).sum() for x in (-1e-9, 1e-9)]
    try:
        return bool(np.isfinite(value_of(pt.add(*near))))
    except ValueError:
        return False


def _is_number(prior: Any) -> bool:
    return isinstance(prior, int | float | np.number | np.ndarray | list | tuple)


def _show(value: Any) -> str:
    numbers = [f"{x:.4g}" for x in np.ravel(value)]
    return numbers[0] if len(set(numbers)) == 1 else f"[{', '.join(numbers)}]"


def _fixed(name: str, value: Any, bounds: Bounds, shape: tuple[int, ...]) -> TensorVariable:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except ValueError:
        wanted = f"{shape[0]} numbers" if shape else "one number"
        raise ModelError(f"priors[{name!r}] must be {wanted}, not {value!r}.") from None
    # A probability may be one; no scale, rate or probability may be zero.
    inside = (array > bounds[0]) & ((array < bounds[1]) | ((array == 1) & (bounds == UNIT)))
    if not inside.all():
        raise ModelError(
            f"priors[{name!r}] fixes it at {_show(value)}, but it must be above {bounds[0]:g} and "
            f"{'at most' if bounds == UNIT else 'below'} {bounds[1]:g}."
        )
    return pt.as_tensor(array.copy())


def _from_user(
    name: str, prior: Any, bounds: Bounds, start: Any, dims: str | None, shape: tuple[int, ...]
) -> TensorVariable:
    model = pm.modelcontext(None)
    if isinstance(prior, TensorVariable):
        return _register(name, prior, bounds, start, dims, shape)
    create: Callable | None = getattr(prior, "create_variable", prior if callable(prior) else None)
    if create is None or isinstance(prior, type):
        raise ModelError(
            f"priors[{name!r}] is {prior!r}. Give a pm.X.dist(...), a number, a function of the "
            "name that returns a variable, or an object with create_variable(name)."
        )
    variable = create(name)
    if not isinstance(variable, TensorVariable):
        raise ModelError(f"The function in priors[{name!r}] must return a PyMC variable.")
    if variable.ndim != len(shape) or (shape and _shape_of(variable) != shape):
        wanted = f"dims={dims!r} ({shape[0]} values)" if shape else "a single value"
        raise ModelError(f"The variable from priors[{name!r}] must have {wanted}.")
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


def _keep_in_range(name: str, variable: TensorVariable, bounds: Bounds) -> None:
    """Cut a variable that a user's function made to the parameter's range."""
    model = pm.modelcontext(None)
    transform = model.rvs_to_transforms.get(variable)
    # An interval's ends may depend on other variables.
    low, high = REAL if isinstance(transform, IntervalTransform) else _support(variable, transform)
    if low < bounds[0] or high > bounds[1]:
        inside = ((variable >= bounds[0]) & (variable <= bounds[1])).all()
        pm.Potential(f"{name}_in_range", pt.switch(inside, 0.0, -np.inf))


def _shape_of(variable: TensorVariable) -> tuple[int, ...]:
    lengths = (
        constant_fold(tuple(variable.shape), raise_not_constant=False) if variable.ndim else ()
    )
    return tuple(int(value_of(length)) for length in lengths)


def _register(
    name: str, prior: Any, bounds: Bounds, start: Any, dims: str | None, shape: tuple[int, ...]
) -> TensorVariable:
    op: Any = getattr(prior.owner, "op", None)
    if not hasattr(op, "ndim_supp") or prior.name is not None or prior.dtype != "float64":
        raise ModelError(
            f"priors[{name!r}] must be a continuous distribution made with .dist(), such as "
            "pm.Normal.dist(0, 1), and not a variable of another model or an expression."
        )
    own = _shape_of(prior)
    if own not in ((), shape):
        wanted = f"one value or {shape[0]} (dims={dims!r})" if shape else "one value"
        raise ModelError(f"priors[{name!r}] has shape {own}, but it must have {wanted}.")
    # Resizing makes a new variable, so that the user's can serve in other models too.
    rv = change_dist_size(prior, shape[: len(shape) - op.ndim_supp])
    options: dict[str, Any] = {}
    low, high = _support(rv, _default_transform(rv.owner.op, rv))
    if low < bounds[0] or high > bounds[1]:
        # The prior reaches past the parameter's range: keep the part inside.
        low, high = max(low, bounds[0]), min(high, bounds[1])
        if not low < high:
            raise ModelError(
                f"priors[{name!r}] has no mass between {bounds[0]:g} and {bounds[1]:g}, where "
                f"{name} must lie."
            )
        middle = (low + high) / 2 if np.isfinite(high - low) else np.clip(0.0, low + 1, high - 1)
        inside = start is not None and np.all((low < start) & (start < high))
        transform = Interval(*(limit if np.isfinite(limit) else None for limit in (low, high)))
        options = {
            "default_transform": transform,
            "initval": np.full(shape, start if inside else middle),
        }
    return pm.modelcontext(None).register_rv(rv, name, dims=dims and (dims,), **options)


def _support(rv: TensorVariable, transform: Any) -> Bounds:
    """The range that a transform lets a variable take."""
    if isinstance(transform, IntervalTransform):
        low, high = transform.args_fn(*rv.owner.inputs)
        low, high = (x if x is None else value_of(x) for x in (low, high))
        return -np.inf if low is None else float(low.min()), np.inf if high is None else float(
            high.max()
        )
    if isinstance(transform, LogOddsTransform | SimplexTransform):
        return UNIT
    return POSITIVE if isinstance(transform, LogTransform) else REAL
