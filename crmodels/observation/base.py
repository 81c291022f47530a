"""What every formulation, the simulator and the checks need from an observation model.

Seen animals with the same likelihood form a *group*. A *case* says whose history an animal has:
case g, below the number of groups G, is group g's, and case G + s is the empty history in stratum
s. An animal's *effects* are its latent variables: a random effect, an activity centre, a class.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.captures import Captures
from crmodels.captures.stand_in import with_occasions
from crmodels.draws import Values
from crmodels.errors import ModelError
from crmodels.findings import Finding
from crmodels.kernels.data import as_data
from crmodels.observation import replicates
from crmodels.observation.chains import PriorOnN, Sampler
from crmodels.observation.geography import Geography
from crmodels.observation.joint_likelihood import JointLikelihood
from crmodels.observation.statistics import Statistic, usual_statistics
from crmodels.priors import Priors, Theta

Effects = Mapping[str, Any]


class Integrals(NamedTuple):
    """Log probabilities with the effects integrated out."""

    log_history: TensorVariable  # (G,) of each group's history, less `log_constant`
    log_detect: TensorVariable  # (S,) p*
    log_miss: TensorVariable  # (S,) 1 - p*


class Simulated(NamedTuple):
    """A simulated study, and by name the `stratum`, `seen` flag and effects of all N animals.

    Where animals die, `last_period` is the last in which each is alive, from 1.
    """

    data: Captures
    animals: dict[str, np.ndarray]


class Rates(NamedTuple):
    """A parameter on its own scale: a row of `table`, and a column of `draws`, for each value."""

    table: pd.DataFrame
    draws: np.ndarray


class Sampled(NamedTuple):
    """What a formulation sampled of its animals, the seen first. Each is (draws, animals)."""

    real: np.ndarray
    stratum: np.ndarray
    case: np.ndarray
    effects: Effects


class Panel(NamedTuple):
    """A picture for the report. `draw` is given the matplotlib axes."""

    caption: str
    draw: Callable[[Any], Any]


class Observation(ABC):
    """An observation model for one study.

    `parameters`, `integrate` and `simulate` are enough for a model without effects. One with
    effects adds the four methods about them. Every other member has a default.

    Attributes
    ----------
    data : Captures
    group : (n,) array
        Each seen animal's group.
    log_constant : (n,) array
        What makes `log_history[group]` the log probability of an animal's data, such as a binomial
        coefficient. It holds no parameter, so the samplers leave it out.
    coords : dict
        Dimensions that the parameters and effects use.
    is_unimodal : bool
        Whether the posterior can be expected to have one mode, as the fastest sampler needs.
    is_monte_carlo : bool
        Whether `integrate` uses random points, whose error is judged by what it does to N.
    counts_unseen : bool
        Whether it says how likely an animal is to be missed. If not, as in a model of survival
        after first capture, the animals seen are taken as given and there is no N.
    assumes_closure : bool
        Whether fits are tested for animals that die or leave.
    reads : set of str
        Which of the data's `extras` it uses, such as "periods". Data with any other are refused.
    terms : set of str
        The variables in its formulas.
    covariate_families : dict
        The distribution that it gives each individual covariate.
    varies_by_occasion : bool
        Whether an animal's chance of capture can differ among occasions.
    nuisance : set of str
        Parameters whose default priors are part of the model, and whose values mean little alone.
        The checks of convergence and of the priors' influence pass over them.
    geography : Geography or None
        For a model on a mask, what maps and regions are made from.
    """

    is_unimodal = False
    is_monte_carlo = False
    counts_unseen = True
    assumes_closure = True
    varies_by_occasion = False
    reads: Set[str] = frozenset()
    terms: Set[str] = frozenset()
    nuisance: Set[str] = frozenset()
    covariate_families: Mapping[str, str] = MappingProxyType({})
    _made_with: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        observation = super().__new__(cls)
        observation._made_with = args, kwargs
        return observation

    def __init__(self, data: Captures, group: np.ndarray, log_constant: Any = 0.0):
        self.data, self.group = data, group
        self.group_counts = np.bincount(group)
        self.log_constant = np.broadcast_to(log_constant, group.shape)
        self.coords: dict[str, Sequence] = {}

    def __str__(self) -> str:
        return type(self).__name__

    @property
    def geography(self) -> Geography | None:
        return None

    @property
    def joint(self) -> JointLikelihood | None:
        """For the spatial models of unidentified records, `log_joint` as their sweeps take it."""
        return None

    @property
    def has_effects(self) -> bool:
        """Whether animals have effects that it can draw."""
        return type(self).draw_effects is not Observation.draw_effects

    @property
    def has_sampler(self) -> bool:
        """Whether it has a `sampler`."""
        return type(self).sampler is not Observation.sampler

    @property
    def is_integrable(self) -> bool:
        """Whether `integrate` is the whole likelihood, so that N and the effects sum out."""
        return type(self).log_joint is Observation.log_joint

    @property
    def is_given_only_seen(self) -> bool:
        """Whether `log_seen` is log p*, and conditions on nothing else."""
        return type(self).log_seen is Observation.log_seen

    @abstractmethod
    def parameters(self, priors: Priors) -> Theta:
        """Create the detection parameters in the current model."""

    @abstractmethod
    def integrate(self, theta: Theta) -> Integrals:
        """The probabilities of the seen histories, of being seen, and of being missed."""

    @abstractmethod
    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        """Repeat the study at parameter `values`, on strata of the given (S,) `sizes`."""

    def detectability(self, theta: Theta) -> tuple[TensorVariable, TensorVariable]:
        """log p* and log(1 - p*) alone. Override it where that is cheaper than `integrate`."""
        return self.integrate(theta)[1:]

    def totals(self, theta: Theta) -> Integrals:
        """`integrate`, with `log_history` summed over the animals, which may be cheaper."""
        log_history, log_detect, log_miss = self.integrate(theta)
        total = (as_data(self.group_counts, "float64") * log_history).sum()
        return Integrals(total, log_detect, log_miss)

    def allows(self, values: Mapping[str, Any]) -> bool:
        """Whether parameter values, each within its own range, are possible together."""
        return True

    @property
    def yields(self) -> dict[str, tuple[str, ...]]:
        """The counts that it adds to a fit beside N, by name, with dims from `coords`."""
        return {}

    def draw_yields(
        self, values: Values, unseen: np.ndarray, sampled: Sampled | None, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw `yields` at each draw of the parameters and of the (draws, S) `unseen` animals."""
        return {}

    def true_yields(self, animals: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """`yields` for the animals of a simulated study."""
        return {}

    def rates(self, values: Values, by_period: bool = False) -> dict[str, Rates]:
        """Survival and its like at these draws, by name, wherever their formulas differ.

        Measured individual covariates are at their mean. A table has the `period`, from 1, if the
        parameter changes with time, or with `by_period`. An interval has the one that starts it.
        """
        return {}

    def guess_p_detect(self) -> float:
        """A rough p*, for starting values: one less the share of detections that were single."""
        singles = (self.data.capture_counts == 1).sum()
        return float(np.clip(1 - singles / self.data.capture_counts.sum(), 0.2, 0.95))

    def guess_N(self) -> float:
        """A rough N, for starting values."""
        return self.data.n / self.guess_p_detect()

    def spread(self, theta: Theta) -> TensorVariable | None:
        """The SD of a normal effect, which helps the sampler to follow its ridge."""
        return None

    def is_proper(self, priors: Priors, tail: float) -> bool:
        """Whether the posterior is known to be proper under an unbounded N^-tail, tail below 1."""
        return False

    def may_be_flat(self, restrained: bool) -> set[str]:
        """The parameters that can have an improper prior. `restrained`: M or its prior limits N."""
        return set()

    def refined(self) -> "Observation | None":
        """The same model with more accurate quadrature, or None if it uses none."""
        return None

    def effect_distributions(self, theta: Theta, case: TensorVariable) -> dict[str, TensorVariable]:
        """The prior of each effect, as a `.dist` with the shape of `case`."""
        return {}

    def log_history_given(self, theta: Theta, case: Any, effects: Effects) -> TensorVariable:
        """The log probability of each case's history, given its animal's effects."""
        integrals = self.integrate(theta)
        return pt.concatenate([integrals.log_history, integrals.log_miss])[case]

    def numeric(self, theta: Theta) -> list[TensorVariable]:
        """The arrays that `draw_effects` needs."""
        return []

    def draw_effects(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, real: np.ndarray, rng: Any
    ) -> dict[str, np.ndarray]:
        """Draw effects exactly: given the case's history where `real`, and else from the prior."""
        return {}

    def describe_effects(self, case: TensorVariable, effects: Effects) -> dict[str, tuple]:
        """Functions of the effects to record, as name: (variable, dims after the animal's)."""
        return {}

    def log_joint(
        self, theta: Theta, case: TensorVariable, effects: Effects, real: TensorVariable
    ) -> TensorVariable | None:
        """Any log likelihood that is no sum over animals, such as that of unidentified records.

        `real` flags the animals that exist. Only the methods that sample it then apply.
        """
        return None

    def sampler(self, prior: PriorOnN) -> Sampler | None:
        """Chains of its own, which replace NUTS under the marginal method and default priors."""
        return None

    def level_offset(self, values: Values) -> tuple[str, np.ndarray] | None:
        """A parameter, and at each draw what to add to its first value to make it better known.

        The offset must not depend on that value. It only helps the sampler.
        """
        return None

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments after the data, if they are single numbers or words."""
        args, kwargs = self._made_with
        bound = inspect.signature(type(self).__init__).bind(self, *args, **kwargs)
        given = list(bound.arguments.items())[1:]
        others = [(name, x.item() if isinstance(x, np.generic) else x) for name, x in given[1:]]
        unusual = [name for name, x in others if not isinstance(x, str | int | float | None)]
        if not given or not isinstance(given[0][1], Captures) or unusual:
            takes = repr(unusual[0]) if unusual else "no Captures as its first argument"
            raise ModelError(
                f"{type(self).__name__} takes {takes}, so it cannot be made again from data and "
                "single numbers or words."
            )
        return dict(others)

    def for_data(self, data: Captures) -> "Observation":
        """The same model of another study, for simulation studies and plans."""
        make: Callable[..., Observation] = type(self)
        try:
            settings = self.settings()
        except ModelError as error:
            raise ModelError(f"{error} Give it a method for_data.") from None
        return make(data, **settings)

    def for_occasions(self, occasions: int) -> "Observation":
        """A model whose p* is that of a study this long. Its seen animals' terms mean nothing."""
        if len(self.data.occasion_table.columns):
            raise ModelError(
                f"The study has covariates of its occasions, which {self} may use and planned "
                "occasions lack. Leave out occasions, or give the class a method for_occasions."
            )
        return self.for_data(with_occasions(self.data, occasions))

    def log_seen(self, theta: Theta, animals: np.ndarray) -> TensorVariable:
        """The log probability of whatever these animals' pointwise likelihood is conditional on.

        That is being seen, and having any recorded covariates that the model gives a distribution.
        """
        return self.integrate(theta).log_detect[as_data(self.data.stratum_index[animals])]

    @property
    def is_informative(self) -> np.ndarray:
        """For each seen animal, whether its likelihood depends on the parameters at all."""
        return np.ones(self.data.n, dtype=bool)

    def observed(self) -> np.ndarray:
        """The value of the variable `captures`: detections by animal and occasion, or by animal."""
        return replicates.counts_of(self.data, replicates.is_by_occasion(self.data))

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        """Another `observed`, for animals of the same strata that are known to be seen."""
        counts = replicates.by_rejection(
            lambda sizes: self.simulate(values, sizes, rng).data, self.data, rng
        )
        return replicates.as_observed(counts, self.data, rng)

    def for_observed(self, value: np.ndarray) -> "Observation | None":
        """The same model of the same animals with another `observed`, if that tells all."""
        data = replicates.study_of(value, self.data)
        return None if data is None else self.for_data(data)

    def statistics(self) -> dict[str, Statistic]:
        """The counts by which `goodness_of_fit` compares the study with replicates, by name."""
        return usual_statistics(self.data)

    def findings(self, values: Values) -> Iterable[Finding]:
        """Reasons of its own to doubt a fit with these draws of the parameters."""
        return ()

    def panels(self, values: Values) -> Iterable[Panel]:
        """Pictures of its own for the report of a fit with these draws."""
        return ()

    def citations(self) -> Iterable[str]:
        """Its sources, for the report."""
        return ()
