"""How many draws fit in memory, known before any is made."""

import math
import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import pymc as pm
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels.graphs import Function

MOST_CHAINS = 1000
WORKING_NUMBERS = 50
"""What an iteration needs beside its variables: statistics, proposals, and what follows from N."""
_ASSUMED_MEMORY = 16 * 10**9


def memory() -> int:
    """The bytes of this machine, or of this container if it has fewer."""
    size = _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in "memory.max", "memory/memory.limit_in_bytes":
        with suppress(ValueError, OSError):
            size = min(size, int(Path("/sys/fs/cgroup", name).read_text()))
    return size


def shapes_of(variables: Sequence[TensorVariable], model: pm.Model) -> list[tuple[int, ...]]:
    """The shapes of a model's variables, evaluated only where types and dims do not tell."""
    shapes = {}
    for variable in variables:
        dims = model.named_vars_to_dims.get(variable.name, ())
        labels = [model.coords.get(dim) for dim in dims]
        if None not in variable.type.shape:
            shapes[variable] = variable.type.shape
        elif len(labels) == variable.ndim and None not in labels:
            shapes[variable] = tuple(map(len, labels))
    if rest := [variable for variable in variables if variable not in shapes]:
        graphs, point = model.replace_rvs_by_values(rest), model.initial_point(0)
        function = Function(model.value_vars, graphs, interpreted=True)
        values = function(*(point[x.name] for x in model.value_vars))
        shapes |= {variable: value.shape for variable, value in zip(rest, values, strict=True)}
    return [shapes[variable] for variable in variables]


def check_size(
    model: pm.Model, draws: int, tune: int, chains: int, var_names: Collection[str] | None = None
) -> int:
    """Refuse a run whose iterations would fill half the memory: labelling them copies them.

    Returns the most draws that a chain could have.
    """
    if chains > MOST_CHAINS:
        raise ModelError(
            f"chains={chains:,} is above the limit of {MOST_CHAINS:,}. Run a few longer chains."
        )
    recorded = [x for x in model.unobserved_RVs if var_names is None or x.name in var_names]
    numbers = sum(map(math.prod, shapes_of(recorded, model)))
    room = memory() // 2
    most = room // (8 * (numbers + WORKING_NUMBERS))
    if chains * (draws + tune) > most:
        lighter = ""
        if "animal" in model.coords:
            lighter = " Or record less, by keep_animals=False, var_names or method='marginal'."
        raise ModelError(
            f"draws={draws:,}, tune={tune:,} and chains={chains} would not fit in memory. This "
            f"model records {numbers:,} numbers a draw, so chains x (draws + tune) can be at most "
            f"{most:,} in {room / 1e9:.1f} GB, half of what this machine has. Ask for fewer."
            f"{lighter}"
        )
    return most // chains - tune
