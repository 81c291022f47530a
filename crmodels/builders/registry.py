"""The builders by name. Flags, stored calls and rebuilding all follow from their signatures."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec

import pymc as pm

from crmodels.builder_keywords import DATA_KEYWORDS, KEYWORDS
from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.observation import Observation
from crmodels.specification import BuilderCall, Specification
from crmodels.specification.lookup import keep_call

P = ParamSpec("P")


@dataclass(frozen=True)
class Builder:
    """`delegate` names, for given data, the builder to which this one passes `**options`."""

    name: str
    function: Callable[..., pm.Model]
    own_keywords: tuple[str, ...]
    takes_data: bool
    delegate: Callable[[Captures], str] | None

    def keywords(self, data: Captures) -> tuple[str, ...]:
        """Those that it takes for these data."""
        return (self if self.delegate is None else BUILDERS[self.delegate(data)]).own_keywords


BUILDERS: dict[str, Builder] = {}


def builder_named(name: str) -> Builder:
    if name not in BUILDERS:
        names = (x.name for x in BUILDERS.values() if x.takes_data)
        raise ModelError(f"There is no model {name!r}. Use one of: {', '.join(names)}.")
    return BUILDERS[name]


def takers(keywords: Iterable[str]) -> list[str]:
    """The builders for data that have all these keywords of their own."""
    wanted = set(keywords)
    own = (x for x in BUILDERS.values() if x.takes_data and x.delegate is None)
    return [x.name for x in own if wanted <= set(x.own_keywords)]


def registered(
    delegate: Callable[[Captures], str] | None = None,
) -> Callable[[Callable[P, pm.Model]], Callable[P, pm.Model]]:
    """Enter a builder in the registry, and have it leave its call on the models that it makes."""

    def register(function: Callable[P, pm.Model]) -> Callable[P, pm.Model]:
        name, signature = function.__name__, inspect.signature(function)
        subject, *keywords = (k for k, x in signature.parameters.items() if x.kind != x.VAR_KEYWORD)
        # These have no flag of the builder's, and are not stored as arguments.
        apart = [x for x in keywords if x == "name" or x in DATA_KEYWORDS]
        keywords = [x for x in keywords if x not in apart]
        if unknown := [keyword for keyword in keywords if keyword not in KEYWORDS]:
            raise TypeError(f"Describe {name}'s {unknown[0]!r} in crmodels.builder_keywords.")

        @wraps(function)
        def build(*args: P.args, **kwargs: P.kwargs) -> pm.Model:
            foreign = [x for x in kwargs if x in KEYWORDS and x not in keywords]
            if foreign and delegate is None:
                raise ModelError(
                    f"{name} takes no {foreign[0]}: use crmodels.{takers(foreign[:1])[0]} for "
                    "that. (To fix a parameter's value, use priors={name: value}.)"
                )
            model = function(*args, **kwargs)
            # A shorthand such as `mh` keeps the call of the builder that it stands for.
            if model.crmodels.rebuild is None:
                arguments = dict(signature.bind(*args, **kwargs).arguments)
                for keyword in apart:  # what is built again stands alone, on the data that it holds
                    arguments.pop(keyword, None)
                own = arguments.pop(subject)
                keep_call(model, _call(build, own, arguments, keywords, model.crmodels))
            return model

        BUILDERS[name] = Builder(name, build, tuple(keywords), subject != "observation", delegate)
        return build

    return register


def _call(
    builder: Callable[..., pm.Model],
    subject: Any,
    arguments: dict[str, Any],
    keywords: list[str],
    specification: Specification,
) -> BuilderCall:
    # What the builder chose from the data would otherwise be chosen again, and differently:
    # another mask would even give N another meaning.
    observation, chose_mask = specification.observation, False
    if "covariates" in keywords:
        arguments["covariates"] = dict(observation.covariate_families) or None
    if "mask" in keywords and (geography := observation.geography) is not None:
        chose_mask, arguments["mask"] = arguments.get("mask") is None, geography.masks
    if observation.joint is not None:
        arguments["M"] = specification.population.M
    if arguments.get("priors") is not None:
        arguments["priors"] = dict(arguments["priors"])
    own = subject if isinstance(subject, Observation) else None
    return BuilderCall(builder, arguments, own, chose_mask)
