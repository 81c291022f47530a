"""Measurements, which are normal or log-normal given their predictors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.optimize import minimize_scalar
from scipy.special import expit

from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.observation.covariates.families import Covariate
from crmodels.observation.covariates.predictors import Animals, create_coefficients
from crmodels.priors import POSITIVE, REAL, Default, Priors, Theta

_MEAN_SD = 2.0  # of the default prior on each effect, in SDs of the recorded values
_LOG_SD_SD = 0.5


class Pilot(NamedTuple):
    """A fit to the recorded values alone, which places the nodes and starts the sampler.

    `mean` and `spread` are standardised effects, and `variance` is that of `mean`.
    """

    mean: np.ndarray
    variance: np.ndarray
    sd: float
    spread: np.ndarray
    rho: float


class Normal(Covariate):
    """A normal or log-normal covariate, whose codes are then its logarithms.

    Its nodes are a fixed grid about the seen values, so that a formula may transform the covariate
    in any way. `refined` widens and halves the grid, which checks it over the posterior.
    """

    pilot: Pilot

    def __init__(
        self, name: str, column: pd.Series, on_log_scale: bool, refined: bool, width: int = 1
    ):
        self.name, self.on_log_scale = name, on_log_scale
        if not pd.api.types.is_numeric_dtype(column):
            raise ModelError(f"The covariate {name!r} is not numeric. Model it as 'categorical'.")
        values = column.astype(float).to_numpy()
        wrong = np.isinf(values) | (on_log_scale & (values <= 0))
        if wrong.any():
            raise ModelError(
                f"The covariate {name!r} is {values[wrong][0]:g} for animal "
                f"{column.index[wrong][0]}, which its model does not allow. Correct the value, "
                "leave it blank if it is unknown, or choose another model in covariates."
            )
        self.codes = (np.log(values) if on_log_scale else values).reshape(-1, width)
        self.centre, self.sd = np.nanmean(self.codes), np.nanstd(self.codes)
        self.step, reach = (self.sd / 6, 16) if refined else (self.sd / 3, 9)
        count = round(reach * self.sd / self.step)
        self.nodes = self.centre + self.step * np.arange(-count, count + 1)

    def fit_pilot(self, seen: Animals) -> None:
        """Regress the recorded values on their predictors, under the default priors."""
        X, W = (x.design(seen) @ x.root for x in (self.mean, self.spread))
        X, W = (np.broadcast_to(x, (*self.codes.shape, x.shape[2])) for x in (X, W))
        known = ~np.isnan(self.codes + X.sum(axis=2) + W.sum(axis=2))
        y, X, W = (self.codes[known] - self.centre) / self.sd, _MEAN_SD * X[known], W[known]
        sd = 1.0
        if self.mean and len(y):
            fitted, _, rank, _ = np.linalg.lstsq(X, y, rcond=1e-9)
            if len(y) >= rank + 3:
                sd = np.linalg.norm(y - X @ fitted) / np.sqrt(len(y) - rank)
        if sd < 1e-6:
            raise ModelError(
                f"In these data {self.name!r} follows exactly from what covariates[{self.name!r}] "
                "names, so it has no distribution of its own. Write it in the formula through them."
            )
        variance = np.linalg.inv(X.T @ X / sd**2 + np.eye(X.shape[1]))
        mean = variance @ X.T @ y / sd**2
        residuals, W = (y - X @ mean) / sd, _LOG_SD_SD * W
        spread = np.zeros(W.shape[1])
        for _ in range(50 if self.spread else 0):  # Fisher scoring, in short steps
            score = W.T @ (residuals**2 * np.exp(-2 * W @ spread) - 1) - spread
            step = np.linalg.solve(2 * W.T @ W + np.eye(len(spread)), score)
            spread += step / max(1, np.linalg.norm(step))
        z = np.zeros(known.shape)
        z[known] = residuals * np.exp(-W @ spread)
        self.pilot = Pilot(mean, variance, sd * self.sd, spread, self._fit_rho(z, known))

    def _fit_rho(self, z: np.ndarray, known: np.ndarray) -> float:
        if (change := self.change) is None:
            return 0.0

        def deviance(logit: float) -> float:
            rho = expit(logit)
            total = change.deviance(z, known, rho, np.log, np.asarray).sum()
            return total - 2 * np.log(rho * (1 - rho))

        return float(expit(minimize_scalar(deviance, bounds=(-6, 20), method="bounded").x))

    def _mean_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and root of the default prior on the mean's coefficients."""
        return self.centre * self.mean.root[:, 0], _MEAN_SD * self.sd * self.mean.root

    def _spread_prior(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.pilot.sd) * self.spread.root[:, 0], _LOG_SD_SD * self.spread.root

    def pilot_slopes(self) -> np.ndarray:
        """The pilot's coefficients of the mean, as written."""
        centre, root = self._mean_prior()
        return centre + root @ self.pilot.mean

    def pilot_at(self, animal: Animals) -> tuple[np.ndarray, np.ndarray, float]:
        """For one animal: the mean, a root of the covariance, and the mean's error in SDs."""
        design, (centre, root) = self.mean.design(animal)[0], self._spread_prior()
        sd = np.exp(self.spread.design(animal)[0, 0] @ (centre + root @ self.pilot.spread))
        correlation = np.eye(1) if self.change is None else self.change.correlation(self.pilot.rho)
        X = design @ self._mean_prior()[1]
        error = np.sqrt((X @ self.pilot.variance * X).sum(axis=1).max()) / sd
        return design @ self.pilot_slopes(), sd * np.linalg.cholesky(correlation), error

    def parameters(self, priors: Priors) -> Theta:
        name, pilot, theta = self.name, self.pilot, {}
        if self.mean:
            theta[f"{name}_coef"] = create_coefficients(
                priors, name, self.mean.labels, *self._mean_prior(), pilot.mean
            )
        else:
            default = Default("Normal", mu=self.centre, sigma=_MEAN_SD * self.sd)
            theta[f"{name}_mean"] = priors.variable(f"{name}_mean", default, REAL, self.centre)
        if self.spread:
            theta[f"{name}_sd_coef"] = create_coefficients(
                priors, f"{name}_sd", self.spread.labels, *self._spread_prior(), pilot.spread
            )
        else:
            default = Default("LogNormal", mu=np.log(pilot.sd), sigma=_LOG_SD_SD)
            theta[f"{name}_sd"] = priors.variable(f"{name}_sd", default, POSITIVE, pilot.sd)
        return theta | self._change_parameters(priors, pilot.rho)

    def log_weight(self, theta: Theta, codes: np.ndarray, is_node: np.ndarray) -> TensorVariable:
        mean, sd = theta[f"{self.name}_mean"], theta[f"{self.name}_sd"]
        # Normalising over the grid keeps p* and 1 - p* complementary at every parameter value.
        log_total = logsumexp(-(((as_data(self.nodes) - mean) / sd) ** 2) / 2)
        to_density = np.where(is_node, 0, -np.log(self.step) - self.on_log_scale * codes)
        return as_data(to_density) - ((as_data(codes) - mean) / sd) ** 2 / 2 - log_total

    def log_density(self, theta: Theta, animals: Animals) -> TensorVariable:
        name, codes = self.name, animals.codes[:, self.columns]
        known = ~np.isnan(codes)
        if self.mean:
            mean = self.mean.tensor(theta[f"{name}_coef"], animals, self.width)
        else:
            mean = theta[f"{name}_mean"]
        if self.spread:
            log_sd = self.spread.tensor(theta[f"{name}_sd_coef"], animals, self.width)
        else:
            log_sd = pt.log(theta[f"{name}_sd"])
        counted = as_data(known.ravel(), "float64")
        z = counted * (as_data(np.nan_to_num(codes).ravel()) - mean) * pt.exp(-log_sd)
        log_scale = counted * (log_sd + np.log(2 * np.pi) / 2)
        if self.change is None:
            return -(z**2) / 2 - log_scale
        shape = -1, as_data(self.width)
        deviance = self.change.deviance(z.reshape(shape), known, self._rho(theta), pt.log, as_data)
        return -deviance / 2 - log_scale.reshape(shape).sum(axis=1)

    def draw(
        self, values: Mapping[str, Any], animals: Animals, rng: np.random.Generator
    ) -> np.ndarray:
        name, z = self.name, rng.standard_normal((len(animals.stratum), self.width))
        if self.change is not None:
            rho = min(values[self._rho_name], 1 - 1e-12)
            z = z @ np.linalg.cholesky(self.change.correlation(rho)).T
        if self.spread:
            z *= np.exp(self.spread.design(animals) @ values[f"{name}_sd_coef"])
        else:
            z *= values[f"{name}_sd"]
        if self.mean:
            return z + self.mean.design(animals) @ values[f"{name}_coef"]
        return z + values[f"{name}_mean"]

    def decode(self, codes: np.ndarray) -> Any:
        return np.exp(codes) if self.on_log_scale else codes
