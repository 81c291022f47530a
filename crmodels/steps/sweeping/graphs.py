"""The four graphs that the compiled loop calls (see `kernels.sweep.state`).

No size enters them as a constant, so another study of the same structure compiles nothing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.exploration.collapsed import log_posterior, terms_involving
from crmodels.formulations.animals import log_arrangements
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function, with_data_once
from crmodels.kernels.sweep import state as st
from crmodels.specification import Latent, Specification
from crmodels.variables import substituted

COUNTS = {
    "augmented": st.MEMBERSHIP,
    "ordered": st.ORDERED,
    "count_prior": st.ADD_SUBTRACT,
    "semi_complete": st.EXPLICIT,
}


class SweepGraphs:
    """A model's terms, split as the loop needs them.

    Parameters
    ----------
    parameters : list of tensors
        The continuous variables to move.
    counted : list of tensors
        N, z or both, if they are to move.
    laws : list of tensors
        The pieces of `EffectLaws`.

    Attributes
    ----------
    shared : list of tensors
        The value variables that the graphs take first, of which `parameters` are the first.
    apart : list of tensors
        The first of those, which no animal's terms involve.
    functions : list
        A `Function` of one vector for each graph, or None where it is not needed.
    """

    def __init__(
        self,
        model: pm.Model,
        specification: Specification,
        latent: Latent,
        parameters: Sequence[TensorVariable],
        counted: Sequence[TensorVariable],
        laws: Sequence[TensorVariable],
        start: Mapping[str, np.ndarray],
    ):
        effects, value = list(latent.effects.values()), model.rvs_to_values
        state = [*counted, *effects]
        known = self.known_terms(latent)
        others = terms_involving(model, [*state, *parameters], known)
        on_state = terms_involving(model, state, known)
        self.others_use_count = bool(terms_involving(model, counted, known))
        self.others_use_effects = bool(terms_involving(model, effects, known))

        rows, sizes = pt.dmatrix(), pt.dvector()
        rest = [x for x in others if x not in on_state]
        if parameters and latent.N is None and latent.z is None:
            rest += [x for x in latent.terms if x not in [*effects, *specification.data_terms]]
        of_size = _log_size(specification, latent, sizes) if counted else pt.zeros(sizes.shape)
        likelihood, of_size, of_laws = model.replace_rvs_by_values(
            [
                self.of_animals(specification, latent, rows),
                self.of_sizes(specification, latent, sizes, of_size),
                pt.concatenate([pt.zeros(0), *laws]),
            ]
        )
        graphs = [likelihood, of_size[: sizes.shape[0]].inc(log_posterior(model, rest)), of_laws]
        graphs.append(log_posterior(model, on_state)[None])

        moved, in_laws = [value[x] for x in parameters], set(ancestors([of_laws]))
        in_animals, used = in_laws.union(ancestors([likelihood])), set(ancestors(graphs))
        self.apart = [x for x in moved if x not in in_animals]
        self.moved = [*self.apart, *(x for x in moved if x in in_animals)]
        own = {*moved, *(value[x] for x in state)}
        self.shared = [*self.moved, *(x for x in model.value_vars if x in used and x not in own)]
        self.laws_vary = not in_laws.isdisjoint([*self.shared, *model.data_vars])
        self.laws_move = not in_laws.isdisjoint(moved)

        x, width = pt.dvector(), 1 + len(effects)
        parts, end = _unravel(x, self.shared, start)
        slots, tail = as_data(latent.slots), x[end:]
        parts |= {rows: tail.reshape((-1, width)), sizes: tail}
        for variable in counted:
            parts[value[variable]] = pt.cast(
                tail[1 : 1 + slots] if variable.ndim else tail[0], "int64"
            )
        for k, effect in enumerate(effects, 1):
            parts[value[effect]] = pt.cast(tail[1 + slots + k :: width], effect.dtype)
        graphs = with_data_once(substituted([pt.cast(y, "float64") for y in graphs], parts))
        needed = True, True, self.laws_vary, bool(on_state)
        self.functions = [
            Function([x], [graph]) if is_needed else None
            for graph, is_needed in zip(graphs, needed, strict=True)
        ]

    def known_terms(self, latent: Latent) -> list[TensorVariable]:
        """Those that the loop has itself, and does not take from OTHERS."""
        return latent.terms

    def of_animals(self, specification: Specification, latent: Latent, rows: TensorVariable) -> Any:
        columns = enumerate(latent.effects.items(), 1)
        effects = {name: pt.cast(rows[:, k], effect.dtype) for k, (name, effect) in columns}
        case = pt.cast(rows[:, 0], "int64")
        return specification.observation.log_history_given(specification.theta, case, effects)

    def of_sizes(self, specification: Specification, latent: Latent, N: Any, terms: Any) -> Any:
        """SIZE, but for the parameters' priors, given the formulation's `terms` at each N."""
        return terms


def _log_size(specification: Specification, latent: Latent, N: TensorVariable) -> TensorVariable:
    """The terms in N of each formulation, less [z | N], which the loop has itself."""
    theta, population, kind = (
        specification.theta,
        specification.population,
        COUNTS[specification.method],
    )
    if kind == st.MEMBERSHIP:
        psi = pt.clip(theta["psi"], 1e-300, 1 - 1e-16)
        return N * pt.log(psi) + (as_data(latent.slots, "float64") - N) * pt.log1p(-psi)
    total = pm.logp(latent.N, pt.cast(N, "int64"), warn_rvs=False)
    if kind != st.ADD_SUBTRACT:
        total += log_arrangements(N, population.n)
    if kind == st.EXPLICIT:
        log_miss = population.overall(theta, specification.unseen.detectability(theta)[1])
        total += (N - as_data(population.n)) * log_miss + population.log_strata(theta)
    return total


def _unravel(
    x: TensorVariable, variables: Sequence[TensorVariable], start: Mapping[str, np.ndarray]
) -> tuple[dict[TensorVariable, TensorVariable], Any]:
    """Each variable as a part of `x`, and where the last of them ends."""
    parts, end, at = {}, 0, 0
    for variable in variables:
        shape = np.shape(start[variable.name])
        first, at = end, at + int(np.prod(shape))
        end = at if not shape and isinstance(first, int) else as_data(at)
        part = x[first:end] if shape else x[first]
        if len(shape) > 1:
            part = part.reshape([as_data(size) for size in shape])
        ones = [axis for axis, size in enumerate(variable.type.shape) if size == 1]
        parts[variable] = pt.cast(pt.specify_broadcastable(part, *ones), variable.dtype)
    return parts, end
