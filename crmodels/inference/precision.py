"""`sample(ess=...)`: draw until N and every parameter are known that well."""

import math
from collections.abc import Callable
from typing import Any

import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.diagnosis import mixing
from crmodels.errors import ModelError, warn
from crmodels.inference.keywords import whole
from crmodels.specification import specifications_of
from crmodels.specification.parts import outward
from crmodels.variables import fixed_value

LEAST_DRAWS = 100
"""In a chain. With fewer, neither ESS nor R-hat can be estimated."""
_FIRST, _MOST = 1.6, 100  # draws for each effective one: at the first try, and at the cap
_MARGIN = 1.15
_MOST_ESS = 10**9


def bounds(ess: int, draws: int | None, max_draws: Any, chains: int) -> tuple[int, int]:
    """The draws of a chain at the first try, and at the most."""
    if ess > _MOST_ESS:
        raise ModelError(f"ess can be at most {_MOST_ESS:,}. For most reports, 1,000 is enough.")
    first = max(math.ceil(_FIRST * ess / chains), LEAST_DRAWS, draws or 0)
    if max_draws is None:
        return first, max(math.ceil(_MOST * ess / chains), first)
    most = whole("max_draws", max_draws, max(draws or 0, 4))
    return min(first, most), most


def draw_until(
    run: Callable[[int], Any],
    counts: Callable[[Any], dict[str, xr.DataArray]],
    model: pm.Model,
    ess: int,
    limits: tuple[int, int],
    is_continued: Callable[[], bool],
) -> Any:
    """Call `run` with more and more draws a chain, between the `limits`, and return its last."""
    draws, most = limits
    while True:
        idata = run(draws)
        name, least = least_ess(
            _parameters(compat.group(idata, "posterior"), model) | counts(idata)
        )
        if least >= ess or draws >= most:
            break
        # A sampler that starts afresh should not have to do so twice.
        margin = _MARGIN if is_continued() else _MARGIN**2
        draws = min(math.ceil(draws * min(margin * ess / max(least, 1), 10)), most)
    if least == math.inf:  # nothing varies
        least = float(draws * idata.posterior.sizes["chain"])
    elif least < ess:
        warn(
            f"At the cap of {most:,} draws a chain, {name} has an ESS of {least:,.0f}, short of "
            f"the {ess:,} that were asked for. Raise max_draws, or see the fit's other findings."
        )
    groups = compat.groups(idata)
    attrs = {"ess_wanted": ess, "ess_reached": least}
    return compat.make_result(
        groups | {"posterior": groups["posterior"].assign_attrs(attrs)}, idata.attrs
    )


def _parameters(posterior: xr.Dataset, model: pm.Model) -> dict[str, xr.DataArray]:
    """What is sampled, less the variables of single animals; and the parameters that follow."""
    names = {variable.name for variable in model.free_RVs}
    for own in specifications_of(model):
        rename = outward(own.part) if own.part else str
        varying = (x for x in own.theta.values() if fixed_value(x) is None)
        names |= {rename(x.name) if x.name not in posterior else x.name for x in varying}
    found = {name: posterior[name] for name in sorted(names & set(posterior.data_vars))}
    return {k: x for k, x in found.items() if not any(str(d).endswith("animal") for d in x.dims)}


def least_ess(variables: dict[str, xr.DataArray]) -> tuple[str, float]:
    """The name of the variable with the lowest bulk or tail ESS, and that ESS."""
    found = {"nothing": math.inf}
    for name, variable in variables.items():
        draws = mixing.as_elements(variable.transpose("chain", "draw", ...).to_numpy())
        if draws.size:
            found[name] = float(min(mixing.bulk_ess(draws).min(), mixing.tail_ess(draws).min()))
        elif variable.dtype.kind == "f":
            # A parameter that never moved is not known at all. A count may truly be certain.
            found[name] = 0.0
    name = min(found, key=found.__getitem__)
    return name, found[name]
