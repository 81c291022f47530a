"""Remember a builder's call, so that the same model can be built for other data."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import pymc as pm

from crmodels.specification.model import Recipe

P = ParamSpec("P")


def rebuildable(builder: Callable[P, pm.Model]) -> Callable[P, pm.Model]:
    """Leave the call on the model, as `model.crmodels.rebuild`."""
    signature = inspect.signature(builder)

    @wraps(builder)
    def build(*args: P.args, **kwargs: P.kwargs) -> pm.Model:
        model = builder(*args, **kwargs)
        specification = model.crmodels
        arguments: dict[str, Any] = dict(signature.bind(*args, **kwargs).arguments)
        del arguments["data"]
        # What the builder chose from the data would otherwise be chosen again, and differently:
        # another mask would even give N another meaning.
        arguments["covariates"] = dict(specification.observation.variables.families) or None
        if "mask" in signature.parameters:
            arguments["mask"] = specification.observation.masks
        if arguments.get("priors") is not None:
            arguments["priors"] = dict(arguments["priors"])
        specification.rebuild = Recipe(build, arguments)
        return model

    return build
