"""The semi-complete likelihood as a builder of its own, as King et al. (2016) present it."""

from typing import Any

import pymc as pm

from crmodels.builders.closed_population import closed
from crmodels.builders.registry import registered
from crmodels.builders.spatial import scr
from crmodels.captures import Captures
from crmodels.errors import ModelError


@registered(lambda data: "scr" if data.is_spatial else "closed")
def semi_complete(
    data: Captures,
    mask: Any = None,
    *,
    nodes: int | None = None,
    points: int | None = None,
    **options: Any,
) -> pm.Model:
    """Build a semi-complete model: Mh, or spatial capture-recapture when given a mask.

    The seen animals' effects are sampled, and the unseen enter through p* alone. Other keywords
    go to `closed` or `scr`; ``explicit_N=True`` gives SCD1 in place of SCD2.

    Parameters
    ----------
    data : Captures
    mask : Mask, optional
    nodes : int, optional
        The order of the Gauss-Hermite rule for p* (equation 4.1). By default it follows sigma.
    points : int, optional
        Estimate p* from this many Monte Carlo points (section 3.3): normal deviates, values of the
        covariates (see `closed`), or cells of the mask. They stay fixed, so their error does not
        average out; the fit warns if it matters.

    Examples
    --------
    >>> import crmodels as cr
    >>> cr.semi_complete(cr.datasets.load("hares"), nodes=100).free_RVs
    [mu, sigma, epsilon]
    """
    if options.pop("method", "semi_complete") != "semi_complete":
        raise ModelError("semi_complete takes no other method. Use crmodels.mh or crmodels.scr.")
    if mask is None:
        options.setdefault("heterogeneity", "logit_normal")
        return closed(data, method="semi_complete", nodes=nodes, points=points, **options)
    if nodes is not None:
        raise ModelError("nodes is for Gauss-Hermite quadrature. With a mask, leave it out.")
    return scr(data, mask, method="semi_complete", points=points, **options)
