"""The true state of a simulated population: a user's values, and the rest from the priors."""

from collections.abc import Mapping
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import collect_default_updates, compile, reseed_rngs
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors

from crmodels.abundance.regression import Regression
from crmodels.errors import ModelError
from crmodels.kernels.graphs import value_of
from crmodels.observation.replicates import loss_rates
from crmodels.priors import REAL
from crmodels.ranges import usual_bounds
from crmodels.simulation.replicates import fewest_animals, share_out
from crmodels.simulation.values import as_counts, as_parameter, as_probabilities
from crmodels.specification import TOTAL_PARAMETERS, Specification, added_to, specification_of
from crmodels.variables import fixed_value, substituted

ABUNDANCE = ("N", "N_stratum", "density")
_TRIES = 10_000


class State(NamedTuple):
    """`values` are the simulator's, and `truth` has the names of a posterior."""

    values: dict[str, np.ndarray]
    sizes: np.ndarray
    truth: dict[str, Any]


class Truth:
    """Draws the parameters and the strata's sizes, holding `given` fixed.

    Random effects are always drawn, and so is N where the values give its distribution. Any other
    parameter that is not given is drawn only with `from_prior`.
    """

    def __init__(self, model: pm.Model, given: Mapping[str, Any] | None, from_prior: bool):
        if given is not None and not isinstance(given, Mapping):
            raise ModelError("values must be a dict, such as {'N': 100, 'p': 0.3}.")
        self.model, self.specification = model, specification_of(model)
        self.from_prior = from_prior or given is None
        given = dict(given or {})
        self.loss = self._loss(given.pop("loss", None))
        self.sizes = self._sizes({name: given.pop(name) for name in ABUNDANCE if name in given})
        self.fewest = fewest_animals(self.specification)
        self._check_holds_marks()
        self.given = self._checked(given)
        self._build()
        if self.sizes is None:
            self._check_N_can_be_drawn()

    def _loss(self, loss: Any) -> np.ndarray:
        data = self.specification.data
        if loss is None:
            return loss_rates(data)
        loss = as_probabilities("loss", loss, data.occasions)
        if loss.any() and not data.has_occasions:
            raise ModelError("values['loss'] needs data that hold the occasion of each capture.")
        return loss

    def _sizes(self, given: dict[str, Any]) -> np.ndarray | None:
        """The total, as shape (), or the size of each stratum."""
        if len(given) > 1:
            raise ModelError(f"values has {' and '.join(map(repr, given))}. Give one of them.")
        if not self.specification.yields and not given:
            return self.specification.data.n_by_stratum
        if not self.specification.yields and "N" in given and self.specification.data.is_stratified:
            raise ModelError("This model does not share animals among strata. Give 'N_stratum'.")
        if "density" in given:
            if self.specification.areas is None:
                raise ModelError("values has 'density', but this model has no area. Give 'N'.")
            density = as_parameter("density", given["density"], (0.0, np.inf), ())
            return np.asarray(round(density * self.specification.areas.by_stratum.sum()))
        if "N_stratum" in given:
            return as_counts(
                "N_stratum", given["N_stratum"], list(self.specification.data.strata.index)
            )
        return as_counts("N", given["N"], None) if given else None

    def _check_holds_marks(self) -> None:
        if self.sizes is None:
            return
        fewest = self.fewest if self.sizes.ndim else self.fewest.sum()
        if (self.sizes < fewest).any():
            raise ModelError(
                f"values gives {self.sizes.tolist()} animals, but the design has {fewest.tolist()} "
                "that are marked or collared, and N counts them too. Raise it."
            )

    @cached_property
    def _theta(self) -> dict[str, Any]:
        """The parameters that the simulation uses: those of N's prior only if N is to be drawn."""
        theta, unused = self.specification.theta, set()
        if self.sizes is not None:
            unused = {*TOTAL_PARAMETERS, "N_expected", "N_expected_stratum"}
            if self.sizes.ndim:
                unused |= _population_keys(self.specification)
        return {key: x for key, x in theta.items() if key not in unused}

    @cached_property
    def _settable(self) -> dict[str, Any]:
        """The variables that the parameters come from, less those that only follow from others."""
        population, follow = self.specification.population, set()
        if isinstance(population, Regression):
            follow = {"pi", "pi_expected", "N_expected", "N_expected_stratum"}
            follow |= set() if population.free_total else set(TOTAL_PARAMETERS)
        inputs = set(ancestors(self._theta.values()))
        return {k: x for k, x in self.model.named_vars.items() if x in inputs and k not in follow}

    def _checked(self, given: dict[str, Any]) -> dict[str, np.ndarray]:
        checked, bounds = {}, self.specification.priors.bounds
        for name, value in given.items():
            if name in self._settable:
                dims = self.model.named_vars_to_dims.get(name, ())
                labels = self.model.coords[dims[0]] if dims else ()
                checked[name] = as_parameter(
                    name, value, bounds.get(name, usual_bounds(name)), labels
                )
            elif name in self._theta and (fixed := fixed_value(self._theta[name])) is not None:
                if not np.allclose(as_parameter(name, value, REAL, range(fixed.size)), fixed):
                    raise ModelError(
                        f"values[{name!r}] is {value!r}, but the model fixes it at {fixed}. Leave "
                        "it out, or simulate from a model that does not fix it."
                    )
            else:
                known = [x for x in self._settable if not x.endswith("_standardised")]
                close = get_close_matches(str(name), known, n=1)
                raise ModelError(
                    f"values names {name!r}, which this simulation does not take."
                    + (f" Did you mean {close[0]!r}?" if close else "")
                    + f" It takes one of {', '.join(ABUNDANCE)}; and {', '.join([*known, 'loss'])}."
                )
        return checked

    def _build(self) -> None:
        """One function that draws all that is not given."""
        pins = {self._settable[name]: value for name, value in self.given.items()}
        # Given X_coef, the standardised coefficients cancel out of whatever else holds them.
        for name in self.given.keys() & self.specification.priors.coefficients.keys():
            own = self._settable.get(f"{name}_standardised")
            if own in set(ancestors(self._theta.values(), blockers=pins)):
                pins.setdefault(own, np.zeros_like(self.given[name]))
        reached = set(ancestors(self._theta.values(), blockers=pins))
        for variable in pins.keys() - reached:
            raise ModelError(
                f"values has {variable.name!r} and also a parameter that follows from it. Give one."
            )
        random = [x for x in self.model.free_RVs if x in reached and x not in pins]
        self._check_priors([x for x in random if not is_random_effect(x.name)])
        named = {name: x for name, x in self._settable.items() if x in reached}
        self._keys, self._names = list(self._theta), list(named)
        # The copies keep a given variable from being an output as it is.
        outputs = [x.copy() for x in (*self._theta.values(), *named.values())]
        constants = {x: x.type.filter_variable(pt.constant(v)) for x, v in pins.items()}
        outputs = substituted(outputs, constants)
        self._rngs = list(collect_default_updates(outputs))
        self._draw = compile([], outputs, random_seed=0, mode=Mode("py", "fast_compile"))

    def _check_priors(self, drawn: list[Any]) -> None:
        self.drawn = [x.name.removesuffix("_standardised") for x in drawn]
        if drawn and not self.from_prior:
            raise ModelError(
                f"values lacks {', '.join(map(repr, self.drawn))}. Give a value for each, or pass "
                "from_prior=True to draw them from their priors."
            )
        for variable in drawn:
            if variable.owner.op.name in ("flat", "half_flat"):
                raise ModelError(
                    f"The prior of {variable.name!r} is improper, so nothing can be drawn from it. "
                    "Give its value in values, or build the model with a proper prior."
                )
        if drawn or self.sizes is None:
            added = added_to(self.model)
            for term in [*self.model.potentials, *self.model.observed_RVs]:
                if term.name in added:
                    raise ModelError(
                        f"The term {term.name!r} that was added to this model changes its prior in "
                        "a way that cannot be drawn from. Give N and every parameter in values."
                    )

    def _check_N_can_be_drawn(self) -> None:
        population = self.specification.population
        total = population.total
        if self.specification.is_stage_one:
            raise ModelError("method='conditional' has no model of N. Give 'N' in values.")
        if total.tail < np.inf and population.M is None:
            raise ModelError(
                f"N cannot be drawn from its prior, {total}, which without M is "
                f"{'improper' if total.tail <= 1 else 'too heavy-tailed'}. Give 'N' in values, or "
                "build the model with M or with a prior such as "
                "N_prior=crmodels.abundance.Poisson(100)."
            )
        if not self.from_prior and not self.specification.theta.keys() & set(TOTAL_PARAMETERS):
            raise ModelError(
                "values lacks 'N'. Give it, or pass from_prior=True to draw it from its prior."
            )

    def draw(self, rng: np.random.Generator) -> State:
        """The model is the unbounded one given that N <= M and each parameter is in its range.

        Each stratum must also hold the animals that the design marks in it.
        """
        reseed_rngs(self._rngs, int(rng.integers(2**62)))
        bounds, M = self.specification.priors.bounds, self.specification.population.M or np.inf
        for _ in range(_TRIES):
            with np.errstate(all="ignore"):
                outputs = [np.array(x) for x in self._draw()]
            values = dict(zip(self._keys, outputs, strict=False))
            named = dict(zip(self._names, outputs[len(values) :], strict=True))
            ranges = ((x, *bounds.get(name, REAL)) for name, x in named.items())
            if not all(((low <= x) & (x <= high)).all() for x, low, high in ranges):
                continue
            if self.from_prior and not self.specification.observation.allows(values):
                continue
            sizes = self._draw_sizes(values, named, rng)
            if sizes is None or (sizes < self.fewest).any():
                continue
            if self.sizes is not None or sizes.sum() <= M:
                return State(values, sizes, self._truth(values, named, sizes))
        raise ModelError(
            f"In {_TRIES:,} draws from the priors, none had N at most M and every parameter in its "
            f"range{', with room for the marked animals' * bool(self.fewest.any())}. Raise M, or "
            "change the values or the priors."
        )

    def _draw_sizes(self, values: dict, named: dict, rng: np.random.Generator) -> np.ndarray | None:
        if self.sizes is not None and self.sizes.ndim:
            return self.sizes
        if self.specification.population.sums_noise_out:
            shape, size = values["dispersion"], len(values["pi"])
            noise = np.maximum(rng.gamma(shape, 1 / shape, size), 1e-300)
            scaled, named["stratum_noise"] = values["pi"] * noise, noise
            values["pi"] = scaled / scaled.sum()
            if "rate" in values:
                values["rate"] = values["rate"] * scaled.sum()
        N = self._draw_total(values, rng) if self.sizes is None else int(self.sizes)
        return None if N is None else share_out(N, values, rng)

    def _draw_total(self, values: dict, rng: np.random.Generator) -> int | None:
        total, M = self.specification.population.total, self.specification.population.M
        if total.tail < np.inf:
            return 1 + int(np.searchsorted(self._cumulative_prior, rng.random()))
        if values.get("psi", 0) > 1:
            return None
        # With no chance of being seen, the unseen are the whole population. The caller applies M.
        own = {k: np.minimum(values[k], 1e15)[None] for k in TOTAL_PARAMETERS if k in values}
        return int(total.draw_unseen(0, np.zeros(1), own, M if total.needs_M else None, rng)[0])

    @cached_property
    def _cumulative_prior(self) -> np.ndarray:
        total, M = self.specification.population.total, self.specification.population.M
        assert M is not None
        log_prior = value_of(total.log_prior(np.arange(1, M + 1), self.specification.theta, M))
        cumulative = np.cumsum(np.exp(log_prior - log_prior.max()))
        return cumulative / cumulative[-1]

    def _truth(self, values: dict, named: dict, sizes: np.ndarray) -> dict[str, Any]:
        truth: dict[str, Any] = {"N": sizes.sum()}
        if self.specification.population.is_stratified:
            truth["N_stratum"] = sizes.copy()
        if self.specification.areas is not None:
            truth["density"] = sizes.sum() / self.specification.areas.by_stratum.sum()
        truth |= {k: x for k, x in values.items() if k not in TOTAL_PARAMETERS}
        truth |= {k: x for k, x in named.items() if not k.endswith("_standardised")}
        return {name: x if x.ndim else x.item() for name, x in truth.items()}


def is_random_effect(name: str) -> bool:
    return name in ("stratum_noise", "entry_noise") or name.endswith("_effect_standardised")


def _population_keys(specification: Specification) -> set[str]:
    """The parameters that serve only to set the sizes of the strata."""
    keys, population = {"pi", "dispersion", "stratum_noise"}, specification.population
    if isinstance(population, Regression):
        keys |= {f"{g}_{end}" for g in population.formula.groups for end in ("sd", "effect")}
        if (population.sizes == 1).all():
            keys.add(population.coefficient_name)
    return keys - set(specification.detection)
