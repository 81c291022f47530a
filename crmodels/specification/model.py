"""What a built model remembers, so that its draws can be turned into results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.printing import str_for_dist
from pytensor.tensor import TensorVariable

from crmodels.abundance.population import Population
from crmodels.captures import Captures
from crmodels.draws import Graphs, ThetaFunction, flat
from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.observation import Observation
from crmodels.priors import Priors, Theta, derived, in_words
from crmodels.ranges import is_possible
from crmodels.specification.call import BuilderCall
from crmodels.variables import fixed_value, is_random, substituted

TOTAL_PARAMETERS = ("rate", "psi")


class Areas(NamedTuple):
    """The area of each stratum in the `unit` of density."""

    by_stratum: np.ndarray
    unit: str


@dataclass
class Latent:
    """The variables that belong to single animals, for the step methods.

    Attributes
    ----------
    slots : int
        The number of animals that have variables, the n seen first.
    case : (slots,) tensor
        Whose history each has.
    effects : dict
        Their effects, and their stratum `g` where that is latent.
    log_likelihood : (slots,) tensor
        What each animal adds to the log posterior by being real.
    terms : list
        The variables and potentials that the steps know. Any other term is a user's.
    N, z : tensors or None
        Those of the two that are free variables.
    real : (slots,) tensor
    joint : tensor or None
        The potential of `Observation.log_joint`, which most steps take for a user's term.
    pseudo_prior : list of arrays or None
        The `numeric` values at which the effects of unreal animals are those of unseen ones.
    """

    slots: int
    case: TensorVariable
    effects: dict[str, TensorVariable]
    log_likelihood: TensorVariable
    terms: list[TensorVariable]
    real: TensorVariable
    N: TensorVariable | None = None
    z: TensorVariable | None = None
    pseudo_prior: Sequence[np.ndarray] | None = None
    joint: TensorVariable | None = None

    @property
    def built_terms(self) -> list[TensorVariable]:
        """All that no user added."""
        return self.terms if self.joint is None else [*self.terms, self.joint]

    @property
    def is_discrete(self) -> bool:
        state = [self.N, self.z, *self.effects.values()]
        return any(x is not None and x.dtype.startswith("int") for x in state)

    def mapped(self, new: Callable[[TensorVariable], TensorVariable]) -> "Latent":
        return replace(
            self,
            case=new(self.case),
            effects={name: new(x) for name, x in self.effects.items()},
            log_likelihood=new(self.log_likelihood),
            terms=[new(x) for x in self.terms],
            real=new(self.real),
            N=None if self.N is None else new(self.N),
            z=None if self.z is None else new(self.z),
            joint=None if self.joint is None else new(self.joint),
        )


@dataclass
class Specification:
    """The three parts of a model. A builder leaves it on the model as `model.crmodels`.

    `unseen` is the observation model that gives p*. It differs from `observation` only in a
    semi-complete model whose p* has its own quadrature. A copy of the model gets its own from
    the `Blueprint`, through `specification_of`.
    """

    observation: Observation
    population: Population
    method: str
    priors: Priors
    unseen: Observation
    areas: Areas | None = None
    is_stage_one: bool = False  # whether the sampler leaves n, and so abundance, to `pprb`
    theta: Theta = field(default_factory=dict)
    latent: Latent | None = None
    rebuild: BuilderCall | None = None
    detection: tuple[str, ...] = ()  # the keys of `theta` that the observation model made
    data_terms: list[TensorVariable] = field(default_factory=list)  # `captures`, and its potential
    log_data: Any = None  # their sum up to a constant, as the graph that is quickest to evaluate
    variables: Theta = field(default_factory=dict)  # what the builder made, by names without prefix
    altered: frozenset[str] = frozenset()  # those of them that `pm.do` or `pm.observe` replaced
    prefix: str = ""  # of their names in the model, such as "voles::"

    @property
    def names(self) -> frozenset[str]:
        return frozenset(self.variables)

    @property
    def part(self) -> str:
        """The `name` that the builder was given, or no text."""
        return self.prefix.removesuffix("::")

    def graphs(self) -> list[TensorVariable]:
        """The tensors that it holds, beyond `variables`."""
        found = [*self.theta.values(), *self.data_terms, self.log_data]
        if self.latent is not None:
            self.latent.mapped(lambda x: found.append(x))  # type: ignore[func-returns-value]
        return found

    def with_variables(self, new: Mapping[TensorVariable, TensorVariable]) -> "Specification":
        """The same, with other variables in the place of some."""
        old = [*self.graphs(), *self.variables.values()]
        now = dict(zip(old, substituted(old, new), strict=True))
        return replace(
            self,
            theta={key: now[x] for key, x in self.theta.items()},
            latent=self.latent and self.latent.mapped(now.__getitem__),
            data_terms=[now[x] for x in self.data_terms],
            log_data=now[self.log_data],
            variables={name: now[x] for name, x in self.variables.items()},
        )

    def starts(self) -> dict[str, np.ndarray]:
        """Starting values from the data, for the parameters that are still free to take them."""
        return {
            self.prefix + name: start
            for name, start in self.priors.starts.items()
            if name in self.variables.keys() - self.altered
            and (name not in self.priors or is_possible(self.variables[name], start))
        }

    def fixed(self) -> dict[str, np.ndarray]:
        """The parameters that `pm.Data`, `pm.do` or `pm.observe` hold, at their values now."""
        names = self.variables.keys() & {*self.priors.descriptions, *self.altered}
        values = {name: fixed_value(self.variables[name]) for name in sorted(names)}
        return {name: x for name, x in values.items() if x is not None}

    def described_priors(self) -> dict[str, str]:
        """Each parameter's prior in words, as it now stands."""
        described = dict(self.priors.descriptions)
        for name in self.priors.on_data & self.variables.keys():
            if is_random(variable := self.variables[name]):
                described[name] = str_for_dist(variable)
        described |= dict.fromkeys(sorted(self.altered - {"captures"}), "set by pm.do")
        return described | {name: f"fixed at {in_words(x)}" for name, x in self.fixed().items()}

    def animal_labels(self) -> list[str]:
        """A label for each seen animal. Strata may use the same ids."""
        labels = [str(x) for x in self.data.ids]
        if not self.data.is_stratified:
            return labels
        strata = self.data.strata.index[self.data.stratum_index]
        return [f"{stratum}:{own}" for stratum, own in zip(strata, labels, strict=True)]

    @property
    def data(self) -> Captures:
        return self.observation.data

    @property
    def yields(self) -> dict[str, tuple[str, ...]]:
        """What abundance adds to a finished fit, by name, with the dims after chain and draw."""
        counts = self.population.yields
        if self.areas is not None:
            counts |= {"density" + name.removeprefix("N"): dims for name, dims in counts.items()}
        return counts | self.observation.yields

    def lacking(self, posterior: xr.Dataset) -> bool:
        """Whether these draws are without the first thing that abundance yields."""
        return any(name not in posterior for name in list(self.yields)[:1])

    def check_finished(self, posterior: xr.Dataset) -> None:
        if self.lacking(posterior):
            step = "pprb" if self.is_stage_one else "recover_abundance"
            raise ModelError(
                f"This fit is not finished: its draws have no {next(iter(self.yields))}. Add it "
                f"with crmodels.{step}(idata, model)."
            )

    def check_proper(self) -> None:
        observation, total = self.observation, self.population.total
        # Stage one has no N, so neither a bound nor a proper prior on N restrains it.
        restrained = not self.is_stage_one and (self.population.M is not None or total.tail > 1)
        self.priors.refuse_improper(observation.may_be_flat(restrained))
        if (
            self.population.M is None
            and total.tail < 1
            and not observation.is_proper(self.priors, total.tail)
        ):
            raise ModelError(
                f"With N_prior={total} and no bound, the posterior of N is improper, or cannot be "
                "shown to be proper, for these data and this model (Link 2013). Set M, or use "
                "N_prior='jeffreys'."
            )

    def check_independent(self) -> None:
        """Refuse to give each animal a likelihood where it has none."""
        if not self.observation.is_integrable:
            raise ModelError(
                f"Under {self.observation} the animals are not independent, so none has a "
                "likelihood of its own. Compare such models by crmodels.goodness_of_fit."
            )

    def log_histories(self, log_history: TensorVariable) -> TensorVariable:
        """The sum over seen animals of a (G,) log probability."""
        return (as_data(self.observation.group_counts, "float64") * log_history).sum()

    def log_marginal(self, theta: Theta) -> TensorVariable:
        """The log likelihood with N and all effects summed out."""
        log_histories, *detectability = self.observation.totals(theta)
        if self.unseen is not self.observation:
            detectability = list(self.unseen.detectability(theta))
        return log_histories + self.population.log_evidence(theta, *detectability)

    def record_p_detect(self) -> None:
        """Add p* to the model's deterministics."""
        # Without latent variables the likelihood has integrated already, and one pass serves both.
        integrals = self.unseen.detectability if self.latent else self._detectability_with_histories
        log_detect = pt.minimum(integrals(self.theta)[0], 0)
        if self.population.is_stratified:
            derived("p_detect_stratum", pt.exp(log_detect), "stratum")
        derived("p_detect", pt.exp(self.population.overall(self.theta, log_detect)))

    def _detectability_with_histories(self, theta: Theta) -> Sequence[TensorVariable]:
        observation = self.observation
        return (observation.integrate if self.is_stage_one else observation.totals)(theta)[1:]

    def values(self, posterior: xr.Dataset, total: bool = True) -> dict[str, np.ndarray]:
        """`theta` at every draw, as arrays (chains x draws, ...).

        Without `total`, the parameters of the prior on N are left out.
        """
        size, values = posterior.sizes["chain"] * posterior.sizes["draw"], {}
        for key, variable in self.theta.items():
            if key in TOTAL_PARAMETERS and not total:
                continue
            if variable.name in posterior:
                values[key] = flat(posterior[variable.name])
            elif (fixed := fixed_value(variable)) is not None:
                values[key] = np.broadcast_to(fixed, (size, *fixed.shape))
            else:
                raise ModelError(
                    f"The draws lack {variable.name!r}, a parameter of this model. Pass the model "
                    "that was sampled, and do not leave its parameters out of var_names."
                )
        return values

    def function(self, build: Graphs, interpreted: bool = False) -> ThetaFunction:
        """Graphs of `theta`, to be evaluated at draws; `interpreted` if at only a few hundred."""
        return ThetaFunction({key: x.ndim for key, x in self.theta.items()}, build, interpreted)
