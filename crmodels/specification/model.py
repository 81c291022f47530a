"""What a built model remembers, so that its draws can be turned into results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from crmodels.abundance.population import Population
from crmodels.captures import Captures
from crmodels.draws import Graphs, ThetaFunction, flat
from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.observation import Observation
from crmodels.priors import Priors, Theta, derived
from crmodels.specification.call import BuilderCall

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


@dataclass
class Specification:
    """The three parts of a model. A builder leaves it on the model as `model.crmodels`.

    `unseen` is the observation model that gives p*. It differs from `observation` only in a
    semi-complete model whose p* has its own quadrature.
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
    names: frozenset[str] = frozenset()  # of the variables that the builder made

    @property
    def data(self) -> Captures:
        return self.observation.data

    @property
    def yields(self) -> dict[str, tuple[str, ...]]:
        """What abundance adds to a finished fit, by name, with the dims after chain and draw."""
        counts = self.population.yields
        if self.areas is None:
            return counts
        return counts | {"density" + name.removeprefix("N"): dims for name, dims in counts.items()}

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

    def log_histories(self, log_history: TensorVariable) -> TensorVariable:
        """The sum over seen animals of a (G,) log probability."""
        return (as_data(self.observation.group_counts, "float64") * log_history).sum()

    def log_marginal(self, theta: Theta) -> TensorVariable:
        """The log likelihood with N and all effects summed out."""
        log_history, *detectability = self.observation.integrate(theta)
        if self.unseen is not self.observation:
            detectability = list(self.unseen.detectability(theta))
        return self.log_histories(log_history) + self.population.log_evidence(theta, *detectability)

    def record_p_detect(self) -> None:
        """Add p* to the model's deterministics."""
        # Without latent variables the likelihood has integrated already, and one pass serves both.
        integrals = self.unseen.detectability if self.latent else self._detectability_with_histories
        log_detect = pt.minimum(integrals(self.theta)[0], 0)
        if self.population.is_stratified:
            derived("p_detect_stratum", pt.exp(log_detect), "stratum")
        derived("p_detect", pt.exp(self.population.overall(self.theta, log_detect)))

    def _detectability_with_histories(self, theta: Theta) -> Sequence[TensorVariable]:
        return self.observation.integrate(theta)[1:]

    def values(self, posterior: xr.Dataset, total: bool = True) -> dict[str, np.ndarray]:
        """`theta` at every draw, as arrays (chains x draws, ...).

        Without `total`, the parameters of the prior on N are left out.
        """
        size, values = posterior.sizes["chain"] * posterior.sizes["draw"], {}
        for key, variable in self.theta.items():
            if key in TOTAL_PARAMETERS and not total:
                continue
            if isinstance(variable, Constant):
                values[key] = np.broadcast_to(variable.data, (size, *variable.data.shape))
            elif variable.name in posterior:
                values[key] = flat(posterior[variable.name])
            else:
                raise ModelError(
                    f"The draws lack {variable.name!r}, a parameter of this model. Pass the model "
                    "that was sampled, and do not leave its parameters out of var_names."
                )
        return values

    def function(self, build: Graphs, interpreted: bool = False) -> ThetaFunction:
        """Graphs of `theta`, to be evaluated at draws; `interpreted` if at only a few hundred."""
        return ThetaFunction({key: x.ndim for key, x in self.theta.items()}, build, interpreted)


def specification_of(model: pm.Model | None) -> Specification:
    """What a builder left on a model, by default that of the current context."""
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    specification = getattr(model, "crmodels", None)
    if not isinstance(specification, Specification):
        raise ModelError(
            "This needs the model that a crmodels builder returned. A copy of one (from "
            "model.copy(), pm.do or pm.observe) has lost what it needs: build the model again, "
            "fixing parameters with priors={name: value}, and extend it in `with model:`."
        )
    results = {"N", "N_stratum", *["density"] * (specification.areas is not None)}
    for name in sorted(results & (set(model.named_vars) - specification.names)):
        raise ModelError(
            f"A variable {name!r} was added to the model, but that is the name of one of its "
            "results, and would not affect it. Rename it. The prior on N is set by N_prior, and "
            "method='count_prior' gives an N on which your own terms can depend."
        )
    return specification


def added_to(model: pm.Model) -> set[str]:
    """The names of what a user added to a builder's model."""
    return set(model.named_vars) - specification_of(model).names
