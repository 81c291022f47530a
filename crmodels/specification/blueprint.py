"""A specification that holds names in place of a model's variables, and so suits any copy."""

from collections.abc import Mapping
from dataclasses import replace

import pymc as pm
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from crmodels.errors import ModelError
from crmodels.specification.model import Specification
from crmodels.variables import is_random, reached, substituted

INTERVENED = "do_"
"""`pm.do` puts it before the name of a variable that is replaced by a function of itself."""


class Blueprint:
    """`unbound` has a blank input wherever the builder's own specification has a named variable."""

    def __init__(self, specification: Specification, model: pm.Model):
        named = specification.variables
        self.unbound = specification.with_variables({x: x.type() for x in named.values()})
        self._outlines = {name: _outline(x, model) for name, x in named.items()}
        terms = [*model.basic_RVs, *model.potentials]
        inputs = set(ancestors(specification.theta.values())) & set(ancestors(terms))
        self._parameters = {name for name, x in named.items() if x in inputs}
        self._computed = {name for name, x in named.items() if x in model.deterministics}
        used = reached(specification.graphs(), named.values())
        self._needed = {name for name, x in named.items() if x in used}

    def bind(self, model: pm.Model, prefix: str) -> Specification:
        """The specification of a copy of the model, whose names may have gained a prefix."""
        found, altered = {}, set()
        for name, outline in self._outlines.items():
            full = prefix + name
            variable = model.named_vars.get(INTERVENED + full, model.named_vars.get(full))
            if variable is not None:
                found[name] = variable
            if (variable is None and name in self._needed) or (
                variable is not None
                and (variable.name != full or _outline(variable, model) != outline)
            ):
                altered.add(name)
        if wrong := sorted(altered - (self._parameters & found.keys())):
            raise ModelError(
                f"{prefix + wrong[0]!r} was replaced, observed or dropped in this copy of the "
                "model, but crmodels can fit it only with parameters changed: "
                f"{', '.join(sorted(self._parameters)) or 'it has none'}. For what is known of N, "
                "use N_prior or add an observed variable."
            )
        for name in sorted(altered):
            _check_replacement(found[name], name in self._computed, model)
        blanks = self.unbound.variables
        bound = self.unbound.with_variables(
            {blanks[name]: x for name, x in _as_known(found, altered, model).items()}
        )
        variables = {name: bound.variables[name] for name in found}
        return replace(bound, prefix=prefix, variables=variables, altered=frozenset(altered))


def _check_replacement(variable: TensorVariable, was_computed: bool, model: pm.Model) -> None:
    if was_computed and variable in model.observed_RVs:
        raise ModelError(
            f"{variable.name!r} is computed from other variables, so it cannot be observed. Fix it "
            "with pm.do."
        )
    inputs = ancestors([variable], blockers=model.basic_RVs)
    if any(is_random(x) and x not in model.basic_RVs for x in inputs):
        raise ModelError(
            f"{variable.name!r} was replaced by a distribution that is no variable of the model, "
            "and so cannot be sampled. Give it to the builder, in priors."
        )


def _as_known(
    variables: Mapping[str, TensorVariable], altered: set[str], model: pm.Model
) -> dict[str, TensorVariable]:
    """The variables, with its value in place of each parameter that `pm.observe` has fixed."""
    own = [x for name, x in variables.items() if name not in altered and x in model.observed_RVs]
    kept = {x: x for x in [*model.free_RVs, *model.potentials, *own]}
    values = {x: model.rvs_to_values[x] for x in model.observed_RVs if x not in kept}
    return dict(zip(variables, substituted(list(variables.values()), kept | values), strict=True))


def _outline(variable: TensorVariable, model: pm.Model) -> tuple:
    """What a copy keeps of a variable, and `pm.do` or `pm.observe` changes."""
    kinds = model.free_RVs, model.observed_RVs, model.potentials, model.deterministics
    role = tuple(variable in kind for kind in kinds)
    if variable not in model.deterministics:
        return role
    others = [x for x in model.named_vars.values() if x is not variable]
    return role, sum(isinstance(x.op, Elemwise) for x in toposort([variable], blockers=others))
