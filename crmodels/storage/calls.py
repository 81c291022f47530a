"""A model described by plain data, so that a fit can carry it and build it again."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn

from crmodels import compat
from crmodels.builders.registry import builder_named
from crmodels.captures import Captures, Mask
from crmodels.captures.dataset import from_dataset, mask_from_dataset, mask_to_dataset
from crmodels.errors import CRError, DataError, ModelError
from crmodels.kernels.graphs import Function
from crmodels.specification import added_to, specification_of
from crmodels.storage import arguments as plain
from crmodels.storage.groups import others, unwrapped, wrapped


@dataclass(frozen=True)
class StoredCall:
    """A builder's name, its arguments as JSON types, and what it is built on.

    Attributes
    ----------
    masks : sequence of Mask
        One for each session of a spatial model.
    source : sequence of str
        How the data were read.
    observation : dict or None
        For `from_observation`, the `class` by name, its `settings`, and a `witness` of its model.
    obstacle : str
        Why the call is not plain data, if it is not.
    """

    builder: str
    arguments: dict[str, Any]
    data: Captures
    masks: Sequence[Mask] = ()
    source: Sequence[str] = ()
    observation: dict[str, Any] | None = None
    obstacle: str = ""

    @classmethod
    def of_model(cls, model: pm.Model) -> "StoredCall":
        """The call that built a model."""
        specification = specification_of(model)
        call, data = specification.rebuild, specification.data
        assert call is not None
        name, geography = call.builder.__name__, specification.observation.geography
        masks = () if geography is None else geography.masks
        try:
            if added := sorted(added_to(model)):
                raise ModelError(
                    f"{added[0]!r} was added to the model, or replaced in it, after it was built."
                )
            observation = None
            if (own := call.observation) is not None:
                observation = plain.written_observation(own) | {"witness": _witness(model)}
            return cls(name, plain.written(call.arguments), data, masks, (), observation)
        except Exception as error:  # whatever a user's argument does here must not cost the draws
            return cls(name, {}, data, masks, obstacle=str(error))

    def build(self, pseudo_prior: Any = None) -> pm.Model:
        """The model. Every piece of text is checked before anything interprets it."""
        if self.obstacle:
            raise ModelError(
                "This fit holds its data, but its model cannot be built again from plain data: "
                f"{self.obstacle} Build the model as you first did, and pass it with the fit."
            )
        builder = builder_named(self.builder)
        arguments = plain.read(self.arguments, builder.name, builder.keywords(self.data))
        if self.masks and "mask" in builder.keywords(self.data):
            arguments["mask"] = list(self.masks)
        subject = (
            self.data
            if self.observation is None
            else plain.read_observation(self.observation, self.data)
        )
        if pseudo_prior is not None:
            arguments["pseudo_prior"] = pseudo_prior
        model = builder.function(subject, **arguments)
        if self.observation and "witness" in self.observation:
            (priors, then), (own_priors, now) = self.observation["witness"], _witness(model)
            if priors != own_priors or not np.isclose(then, now, rtol=1e-6, equal_nan=True):
                raise ModelError(
                    f"{self.observation['class']}, made from its settings, is not the model that "
                    "was fitted: the class has changed, or the instance was changed after it was "
                    "made. Build the model as you first did, and pass it with the fit."
                )
        return model

    def attach(self, idata: Any) -> Any:
        """`idata` with the groups `study` and `mask_0`, `mask_1`, ... that hold this call."""
        masks = list(dict.fromkeys(self.masks))
        text: dict[str, Any] = {"builder": self.builder, "arguments": self.arguments}
        text |= {"source": list(self.source), "masks": [masks.index(x) for x in self.masks]}
        text |= {"observation": self.observation, "obstacle": self.obstacle}
        contents = {"study": self.data.to_xarray().assign_attrs(recipe=json.dumps(text))}
        contents |= {f"mask_{i}": mask_to_dataset(mask) for i, mask in enumerate(masks)}
        groups = others(compat.groups(idata))
        groups |= {name: wrapped(x, groups["posterior"]) for name, x in contents.items()}
        return compat.make_result(groups, idata.attrs)

    @classmethod
    def of(cls, idata: Any) -> "StoredCall | None":
        """The call that a fit carries, if it has one."""
        groups = compat.groups(idata)
        if "study" not in groups:
            return None
        try:
            text = json.loads(groups["study"].attrs["recipe"])
            masks = {
                i: mask_from_dataset(unwrapped(groups[f"mask_{i}"])) for i in set(text["masks"])
            }
            arguments, obstacle = dict(text["arguments"]), text.get("obstacle", "")
            words = [
                text["builder"],
                obstacle,
                *arguments.get("priors", {}).values(),
                *text["source"],
            ]
            if not all(isinstance(x, str) for x in words):
                raise TypeError("a name or a prior is not text")
            return cls(
                text["builder"],
                arguments,
                Captures._of(from_dataset(unwrapped(groups["study"]))),
                [masks[i] for i in text["masks"]],
                text["source"],
                text.get("observation"),
                obstacle,
            )
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            reason = str(error) if isinstance(error, CRError) else repr(error)
            raise DataError(
                f"The study saved with this fit is damaged ({reason}). Fit it again."
            ) from None


def _witness(model: pm.Model) -> list[Any]:
    """The default priors, and the log likelihood at the start. A user's class can change."""
    specification = specification_of(model)
    priors = specification.priors
    defaults = {name: text for name, text in priors.descriptions.items() if name not in priors}
    point = make_initial_point_fn(model=model, overrides=priors.starts)(0)
    graphs = model.replace_rvs_by_values([specification.log_marginal(specification.theta)])
    (value,) = Function(model.value_vars, graphs, True)(*(point[x.name] for x in model.value_vars))
    return [defaults, float(value)]
