"""A builder's model as a named part of the model that is open."""

from dataclasses import replace
from typing import Any

import pymc as pm

from crmodels.errors import ModelError
from crmodels.specification.parts import move


def enclosing_model(name: Any) -> pm.Model | None:
    """The model that a builder with this `name` joins. One without a name joins none."""
    if name is None:
        return None
    if not isinstance(name, str) or not name or set(name) & set(":/") or name == "outer":
        raise ModelError(f"name must be a word without ':' or '/', and not 'outer', not {name!r}.")
    outer = pm.Model.get_context(error_if_none=False)
    if outer is not None:
        prefix = outer.name_for(name) + "::"
        if any(x.startswith(prefix) for x in [*outer.root.named_vars, *outer.coords]):
            raise ModelError(f"The open model has a part {name!r} already. Choose another name.")
    return outer


def nested(built: pm.Model, name: str, outer: pm.Model | None) -> pm.Model:
    """Its dims get the prefix too, since two studies seldom have the same animals or terms."""
    model = pm.Model(name=name, model=outer)
    prefix = f"{model.prefix}::"
    move(built, model, lambda x: prefix + x)
    model.crmodels = replace(built.crmodels, prefix=prefix)
    return model
