"""The data as an observed variable, by the factorisation [histories | n, theta] [n | theta].

`captures` is the first factor under every method, so the pointwise likelihood is always the same.
A potential is the rest of the formulation's likelihood. It subtracts that factor, and where both
are summed PyTensor cancels the two.
"""

from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from crmodels.kernels.twins import twins
from crmodels.specification import Specification
from crmodels.specification.captures import CAPTURES, CaptureHistories
from crmodels.specification.pointwise import log_each
from crmodels.variables import reached

ANIMAL, OCCASION = "seen_animal", "study_occasion"


def observe(
    specification: Specification, log_data: TensorVariable, rest: str | None
) -> list[TensorVariable]:
    """Add terms whose sum is `log_data`, and return them.

    `rest` names the potential. It is None where that is a constant.
    """
    model, observation, latent = (
        pm.modelcontext(None),
        specification.observation,
        specification.latent,
    )
    if observation.is_integrable:
        log_captures = log_each(observation, specification.population, specification.theta)
    else:
        log_captures, rest = log_data, None
    if rest is not None:
        log_captures, subtracted = twins(log_captures)
    graphs = [log_captures, *(specification.theta[key] for key in specification.detection)]
    if latent is not None:
        graphs += [
            latent.real,
            *latent.effects.values(),
        ]  # so that a picture has the paper's arrows
    expected = None
    if (joint := observation.joint) is not None and latent is not None:
        expected = joint.expected(specification.theta, latent.case, latent.effects, latent.real)
    inputs = reached(graphs, model.named_vars.values())
    distribution = CaptureHistories(specification, inputs, log_captures, expected)
    coords: dict[str, Any] = {ANIMAL: specification.animal_labels()}
    if joint is not None:
        coords = joint.record_coords
    elif len(distribution.shape) > 1:
        coords[OCCASION] = range(1, specification.data.occasions + 1)
    model.add_coords(coords)
    dims = tuple(coords)[: len(distribution.shape)]
    captures = distribution.of(*inputs)
    terms = [model.register_rv(captures, CAPTURES, observed=distribution.observed, dims=dims)]
    if rest is not None:
        terms.append(pm.Potential(rest, log_data - subtracted.sum()))
    specification.log_data, specification.data_terms = log_data, terms
    return terms
