"""Check the arguments that all builders share, and wire three parts into a `pm.Model`."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import crmodels.steps  # noqa: F401  (a bare pm.sample must find the step methods)
from crmodels import compat
from crmodels.abundance.base import NPrior
from crmodels.abundance.families import BetaBinomial, Binomial, Poisson, as_N_prior
from crmodels.abundance.population import Population
from crmodels.abundance.regression import LogLinear, Regression
from crmodels.arguments import one_of, whole
from crmodels.builders.nesting import enclosing_model, nested
from crmodels.builders.recaptures import warn_of_no_recaptures
from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.formulations import METHODS, STAGE_ONE, SUPER_POPULATION, Specification
from crmodels.formulations.animals import missing_M
from crmodels.observation import Observation
from crmodels.priors import Priors
from crmodels.specification import Areas
from crmodels.specification.blueprint import Blueprint
from crmodels.specification.captures import CAPTURES
from crmodels.variables import present

RESERVED = {
    *("N", "N_stratum", "N_expected", "N_expected_stratum", "density", "density_coef", "p_detect"),
    *("abundance_coef", "dispersion", "pi", "psi", "rate", "stratum_noise", "g", "z"),
}
_UNSAFE = {
    "periods": "periods between which the population may change",
    "states": "a state for each capture",
    "unidentified": "unidentified records",
    "unmarked": "counts of unmarked animals",
    "marked": "a number of marked animals",
    "telemetry": "telemetry fixes",
    "marking": "the captures at which animals were marked",
    "lists": "lists in place of occasions",
    "removals": "the passes and effort of a removal study",
}
MAX_SLOTS = 1_000_000
MAX_POINTS = 1_000_000
EXACT_RULE = "Leave it out, and the integral is accurate without it."


@dataclass
class Request:
    """The arguments that choose the abundance model and the formulation, checked."""

    data: Captures
    method: str
    N_prior: Any
    M: int | None
    priors: Mapping[str, Any] | None
    explicit_N: bool = False
    pseudo_prior: Any = None
    name: str | None = None
    known: np.ndarray | None = None  # animals known to exist by stratum, if not just those seen

    def __post_init__(self) -> None:
        check_captures(self.data)
        if self.known is None and self.data.n == 0:
            raise ModelError("No animal was seen, so these data cannot estimate N.")
        self.n_by_stratum = self.data.n_by_stratum if self.known is None else self.known
        one_of(self.method, "method", METHODS)
        if self.explicit_N and self.method != "semi_complete":
            raise ModelError("explicit_N applies only to method='semi_complete'.")
        if self.pseudo_prior is not None and self.method != "ordered":
            raise ModelError("pseudo_prior applies only to method='ordered'.")
        self.outer = enclosing_model(self.name)
        if self.M is not None:
            self.M = whole(self.M, "M", 1)
            if (n := self.n_by_stratum.sum()) > self.M:
                how = "seen" if n == self.data.n else "marked"
                raise ModelError(
                    f"M={self.M} is below the {n} animals {how}. M is an upper bound on N: set it "
                    f"well above that, such as {5 * n}."
                )
            if self.method in SUPER_POPULATION and self.M > MAX_SLOTS:
                raise ModelError(
                    f"method={self.method!r} keeps variables for all M animals, and takes at most "
                    f"{MAX_SLOTS:,}. Use method='marginal', whose cost does not depend on M."
                )

    def total(self, default: str = "jeffreys") -> NPrior:
        """The prior on N. Data augmentation states it through psi."""
        prior = as_N_prior(default if self.N_prior is None else self.N_prior)
        if self.method != "augmented" or isinstance(prior, Binomial):
            return prior
        if isinstance(prior, BetaBinomial) and "psi" in (self.priors or {}):
            raise ModelError(
                "N_prior and priors['psi'] both set the prior on psi. Give one of them."
            )
        if (inclusion := prior.inclusion_prior()) is None:
            raise ModelError(
                f"No Beta prior on psi gives N the prior {prior}, so method='augmented' cannot "
                "use it. Use method='count_prior', which takes any prior on N."
            )
        return Binomial(inclusion)

    def population(self, shares: np.ndarray | None = None) -> Population:
        return Population(self.total(), self.M, self.n_by_stratum, shares)

    def regression(
        self,
        formula: LogLinear,
        frame: pd.DataFrame,
        sizes: np.ndarray,
        log_area: np.ndarray,
        family: str,
        psi: str = "tied",
    ) -> Regression:
        one_of(family, "family", ("poisson", "dcm"))
        one_of(psi, "psi", ("tied", "free"))
        if psi == "free" and self.method != "augmented":
            raise ModelError("psi='free' applies only to method='augmented'.")
        free_total = psi == "free" or self.method in STAGE_ONE or self.N_prior is not None
        total = Binomial() if self.method == "augmented" else Poisson()
        sums_N_out = self.method in ("marginal", "semi_complete") and not self.explicit_N
        return Regression(
            *(formula, frame, sizes, log_area, self.n_by_stratum),
            overdispersed=family == "dcm",
            total=self.total("uniform" if psi == "free" else "jeffreys") if free_total else total,
            M=self.M,
            free_total=free_total,
            sum_noise_out=sums_N_out and self.M is None and not free_total,
        )

    def assemble(
        self,
        observation: Observation,
        population: Population,
        unseen: Observation | None = None,
        areas: Areas | None = None,
    ) -> pm.Model:
        priors, data = Priors(self.priors, self.outer), self.data
        specification = Specification(
            observation,
            population,
            self.method,
            priors,
            unseen or observation,
            areas,
            self.method in STAGE_ONE,
        )
        self._check_able(observation)
        if self.M is None and self.method in SUPER_POPULATION:
            raise ModelError(missing_M(specification, f"method={self.method!r}"))
        if self.M is None and population.total.needs_M:
            raise ModelError(missing_M(specification, f"N_prior={population.total}"))
        coords = dict(observation.coords)
        if population.is_stratified:
            coords["stratum"] = list(data.strata.index)
        options = {"explicit_N": self.explicit_N or None, "pseudo_prior": self.pseudo_prior}
        # model=None keeps it out of any model that the caller has open.
        with pm.Model(coords=coords, model=None) as model:
            guess = observation.guess_N()
            specification.theta = observation.parameters(priors)
            specification.detection = tuple(specification.theta)
            # The noise on an open population's entrants has the name that it has on strata.
            reserved = RESERVED - (
                {"dispersion"} if "entry_noise" in specification.theta else set()
            )
            for name in sorted(
                {*reserved, *observation.yields} & {*specification.theta, *model.named_vars}
            ):
                raise ModelError(
                    f"A detection parameter cannot be called {name!r}, which has another meaning "
                    "in every model. Rename it."
                )
            specification.theta |= population.parameters(
                priors, guess, self.method not in STAGE_ONE
            )
            priors.check_all_used()
            specification.check_proper()
            METHODS[self.method](
                specification, **{k: v for k, v in options.items() if v is not None}
            )
            if specification.yields:
                specification.record_p_detect()
        _make_copyable(model, specification)
        if data.recaptures == 0 and specification.yields and observation.joint is None:
            warn_of_no_recaptures(observation)
        return model if self.name is None else nested(model, self.name, self.outer)

    def _check_able(self, observation: Observation) -> None:
        """Refuse a method, or a part of the data, that the observation model cannot use."""
        if not observation.is_integrable and self.method not in SUPER_POPULATION:
            raise ModelError(
                f"Under {observation} the animals are not independent, so method={self.method!r} "
                f"cannot sum them out. Use one of {', '.join(map(repr, SUPER_POPULATION))}, with M."
            )
        refuse_unread(self.data, observation.reads, f"the model [{observation}]")


def refuse_unread(data: Captures, reads: Set[str], model: str) -> None:
    harmless = {"measurements", *reads, *["periods"] * int(data.periods[-1] == 0)}
    if data.kind == "batches" and "batches" not in harmless:
        raise ModelError(
            f"These data have batch marks, and {model} needs each animal's own history. Use "
            "crmodels.closed."
        )
    if unread := [x for x in data.extras if x not in harmless]:
        raise ModelError(
            f"These data have {_UNSAFE[unread[0]]}, which {model} would ignore. If that is what "
            f"you mean, fit data.without({', '.join(map(repr, unread))})."
            + " Otherwise use crmodels.mark_resight."
            * ("unmarked" in unread)
        )


def check_captures(data: Any) -> None:
    if not isinstance(data, Captures):
        raise ModelError(
            f"data must be Captures, not {type(data).__name__}. Make them with "
            "crmodels.read_captures(file) or crmodels.Captures.from_histories(matrix)."
        )


def _make_copyable(model: pm.Model, specification: Specification) -> None:
    """Move the starting values and the specification into the graph."""
    priors = specification.priors
    # A prior that uses other variables can move away from a start.
    starts = {k: x for k, x in priors.starts.items() if k not in priors.on_data | priors.shared}
    for variable in model.free_RVs:
        start = starts.get(variable.name, model.rvs_to_initial_values[variable])
        if not isinstance(start, str):
            present(variable, start)
            model.set_initval(variable, None)
    compat.keep_observed_once(model)
    model.crmodels, specification.variables = specification, dict(model.named_vars)
    model[CAPTURES].owner.op.blueprint = Blueprint(specification, model)
