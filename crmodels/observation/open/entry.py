"""When animals enter: the shares b_j of the superpopulation, from the expected entrants B_j.

B_1 is the population at the start. For the interval j, of length t:

- `entry` (Schwarz and Arnason 1996): B_(j+1) = B_1 t exp(x_j' beta).
- `growth` (Pradel 1996): N_(j+1) = N_j lambda^t, and B_(j+1) = N_(j+1) - N_j phi^t.
- `recruitment`: the same, with lambda = phi + f.

The Dirichlet compound multinomial multiplies each B_j by gamma noise, as it does a stratum's mean.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.captures import Captures
from crmodels.distributions import ScaledLog, UnitGamma
from crmodels.errors import ModelError
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.observation.open import parameters
from crmodels.observation.open.histories import Exposure
from crmodels.observation.open.predictor import Predictor, kinds_of
from crmodels.observation.open.shares import DefaultShares
from crmodels.priors import POSITIVE, Default, Priors, Theta, derived
from crmodels.variables import fixed_value

FORMS = ("entry", "recruitment", "growth")
PERIOD = "period"
BELOW_SURVIVAL = (
    "growth is below phi, which would take fewer than no recruits. Give values or priors that keep "
    "it above, or use recruitment=, which cannot be negative."
)


class Entry:
    """Each *kind* of animal that the formulas tell apart has its own shares.

    Attributes
    ----------
    kinds : DataFrame
        The lifelong variables of each kind.
    is_free : bool
        Whether every period has a share of its own, so that the shares can be the parameter.
    """

    def __init__(
        self,
        data: Captures,
        predictors: Mapping[str, Predictor],
        units: pd.DataFrame,
        tables: list[pd.DataFrame],
        overdispersed: bool,
    ):
        (self.form,) = (name for name in FORMS if name in predictors)
        self.data, self.overdispersed, self.lengths = data, overdispersed, np.diff(data.times)
        self.rate, self.phi = predictors[self.form], predictors["phi"]
        used = [self.rate] if self.form == "entry" else [self.rate, self.phi]
        for predictor in used:
            if predictor.measured:
                raise ModelError(
                    f"With {self.form}=, {predictor.name} cannot depend on the measurement "
                    f"{predictor.measured[0]!r}: the shares that enter would differ at each of its "
                    "values. Cut it into categories"
                    + (", or use entry=." if predictor is self.phi else ".")
                )
        names = sorted({name for predictor in used for name in predictor.lifelong})
        first = distinct(kinds_of(units[names])[:, None])[0]
        self.kinds, J = units[names].iloc[first].reset_index(drop=True), len(data.times)

        start = np.zeros(len(first), dtype=np.int64)
        exposure = Exposure(data, self.kinds, np.zeros(0), start, start + J - 1)
        places = exposure.places(self.form)
        cells = [self.rate.learn(places, exposure.period(self.form), tables)]
        cells += [predictor.tabulate(places) for predictor in used[1:]]
        self._designs = [x.design.toarray()[x.cell[..., 0, 0]] for x in cells]
        self._in_graph = [as_data(x) for x in (self.lengths, *self._designs)]
        is_saturated = len(self.rate.linear.terms) == len(first) * (J - 1)
        self.is_free = self.form == "entry" and self.rate.formula.variables == {"time"}
        self.is_free &= is_saturated
        self.is_free &= not self.rate.levels and not self.rate.formula.offsets
        if overdispersed and is_saturated:
            raise ModelError(
                f"{self.rate.formula.fixed} gives every interval its own rate, which leaves no "
                "variation for family='dcm' to describe. Use family='poisson', or a simpler "
                "formula."
            )

    def kind_of(self, units: pd.DataFrame) -> np.ndarray:
        both = pd.concat([self.kinds, units[list(self.kinds)]], ignore_index=True)
        return kinds_of(both)[len(self.kinds) :]

    def parameters(self, priors: Priors, theta: Theta, interval: float) -> Theta:
        """`theta` has the parameters of survival."""
        data, J = self.data, len(self.data.times)
        first = data.records.occasion[np.searchsorted(data.records.animal, np.arange(data.n))]
        new = np.bincount(data.periods[first], minlength=J)
        if self.is_free and priors.choose("entry_probs", "entry_coef") == "entry_probs":
            start = (new + 1) / (data.n + J)
            return {"entry_probs": priors.simplex("entry_probs", PERIOD, start, DefaultShares(J))}
        own = parameters.create(self.rate, priors, parameters.entry_scale(self.form, interval))
        if self.overdispersed:
            default = Default("LogNormal", mu=1.5, sigma=1.5)
            shape = own["dispersion"] = priors.variable("dispersion", default, POSITIVE, 4.0)
            scaled = ScaledLog(as_data(new, "float64"))
            own["entry_noise"] = UnitGamma(
                "entry_noise", shape, shape, dims=PERIOD, default_transform=scaled
            )
        if self.form == "growth":
            allowed = self.allows(theta | own)
            if (is_allowed := fixed_value(allowed)) is not None and not is_allowed:
                raise ModelError(BELOW_SURVIVAL)
            pm.Potential("growth_in_range", pt.switch(allowed, 0.0, -np.inf))
        if len(self.kinds) == 1:
            derived("entry_probs", pt.exp(self.log_shares(theta | own)[0]), PERIOD)
        return own

    def _predicted(self, theta: Theta) -> list[TensorVariable]:
        """The (kinds, intervals) log rate; then log phi, if it is needed."""
        pairs = zip(self._in_graph[1:], (self.rate, self.phi), strict=False)
        rate, *survival = ((x * parameters.vector(own, theta)).sum(axis=2) for x, own in pairs)
        return [rate, *(-pt.softplus(-eta) for eta in survival)]

    def allows(self, theta: Theta) -> TensorVariable:
        """Whether no entrants are negative: a population cannot shrink faster than deaths allow."""
        if self.form != "growth":
            return pt.as_tensor(True)
        log_growth, log_phi = self._predicted(theta)
        return (log_growth > log_phi).all()

    def log_shares(self, theta: Theta) -> TensorVariable:
        """log b, with shape (kinds, J)."""
        if "entry_probs" in theta:
            return pt.log(pt.maximum(theta["entry_probs"], 1e-300))[None]
        t, (log_rate, *survival) = self._in_graph[0], self._predicted(theta)
        if self.form == "entry":
            log_entrants = log_rate + pt.log(t)
        else:
            (log_phi,) = survival
            excess = log_rate - log_phi  # becomes log(lambda / phi)
            excess = pt.softplus(excess) if self.form == "recruitment" else excess
            log_size = pt.cumsum(t * (log_phi + excess), axis=1)
            log_entrants = log_size + pt.log(-pt.expm1(-pt.maximum(t * excess, 1e-100)))
        log_entrants = pt.concatenate([pt.zeros_like(log_entrants[:, :1]), log_entrants], axis=1)
        if self.overdispersed:
            log_entrants = log_entrants + pt.log(pt.maximum(theta["entry_noise"], 1e-300))
        return log_entrants - logsumexp(log_entrants)[:, None]
