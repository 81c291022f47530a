"""A rough guess at how the unseen's measurements differ from the seen's, for placing points."""

import numpy as np
from scipy.optimize import minimize

from crmodels.observation.covariates.joint import Joint


def toward_the_unseen(joint: Joint) -> np.ndarray:
    """A vector over the codes that, times their covariance, leads from the seen to the unseen.

    It comes from a zero-truncated Poisson regression of captures on the measurements.
    """
    pull, y = np.zeros(joint.width), joint.data.capture_counts
    if not joint.measured:
        return pull
    columns = [np.ones(len(y))]
    for covariate in joint.measured:
        z = (covariate.codes - covariate.centre) / covariate.sd
        columns.append(np.nansum(z, axis=1) / (~np.isnan(z)).sum(axis=1).clip(min=1))
    X = np.column_stack(columns)

    def objective(beta: np.ndarray) -> tuple[float, np.ndarray]:
        eta = (X @ beta).clip(-30, 30)
        rate, seen = np.exp(eta), -np.expm1(-np.exp(eta))
        value = (rate + np.log(seen) - y * eta).sum() + beta @ beta / 2
        return value, X.T @ (rate / seen - y) + beta

    beta = minimize(objective, np.zeros(X.shape[1]), jac=True, options={"gtol": 1e-8}).x
    for covariate, slope in zip(joint.measured, beta[1:], strict=True):
        pull[covariate.columns] = -slope / (covariate.sd * covariate.width)
    return pull
