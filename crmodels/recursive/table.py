"""The middle stage: evaluate a function at every draw, a chunk at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from crmodels.arguments import whole
from crmodels.draws import Values
from crmodels.observation import Observation
from crmodels.parallel import run_tasks
from crmodels.specification import Specification

CHUNK_SIZE = 2000
MOST_INTERPRETED = 500
"""Up to this many evaluations take less time than compiling does."""


@dataclass
class Work:
    """Where and in what pieces a table is computed. None of it changes the result."""

    executor: Any = None
    chunk_size: int = CHUNK_SIZE
    progressbar: bool = True

    def __post_init__(self) -> None:
        self.chunk_size = whole(self.chunk_size, "chunk_size", 1)

    def tabulate(
        self,
        function: Callable[[Any, int], Sequence[np.ndarray]],
        chunk: Callable[[slice], Any],
        size: int,
        description: str,
    ) -> list[np.ndarray]:
        """The columns that `function(chunk(rows), number of rows)` gives, for `size` rows."""
        tasks, columns = _Chunks(chunk, size, self.chunk_size), list[np.ndarray]()
        results = run_tasks(
            lambda task: function(*task),
            tasks,
            executor=self.executor,
            progressbar=self.progressbar,
            description=description,
        )
        with closing(results):
            for index, parts in results:
                columns = columns or [np.empty((size, *x.shape[1:]), x.dtype) for x in parts]
                for column, part in zip(columns, parts, strict=True):
                    column[tasks.rows[index]] = part
        return columns


class _Chunks:
    """Tasks that are counted beforehand, and cut only when their turn comes."""

    def __init__(self, chunk: Callable[[slice], Any], size: int, step: int):
        self.chunk = chunk
        self.rows = [slice(start, min(start + step, size)) for start in range(0, size, step)]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[tuple[Any, int]]:
        return ((self.chunk(rows), rows.stop - rows.start) for rows in self.rows)


def rows_of(values: Values) -> Callable[[slice], dict[str, np.ndarray]]:
    """The `chunk` of `Work.tabulate` for arrays (draws, ...)."""
    return lambda rows: {name: array[rows] for name, array in values.items()}


class Detectability:
    """log p* and log(1 - p*) in each stratum, as (draws, S) arrays, for `size` draws in all."""

    def __init__(self, specification: Specification, observation: Observation, size: int):
        self._function = specification.function(
            lambda theta: [pt.minimum(x, 0) for x in observation.detectability(theta)],
            interpreted=size <= MOST_INTERPRETED or not specification.theta,
        )

    def __call__(self, values: Values, size: int) -> list[np.ndarray]:
        return self._function.over({name: values[name] for name in self._function.names}, size)


def overall(values: Mapping[str, np.ndarray], by_stratum: np.ndarray) -> np.ndarray:
    """The log of a probability for a random animal, from its (draws, S) logs."""
    if "pi" not in values:
        return by_stratum[:, 0]
    return np.minimum(logsumexp(by_stratum, b=values["pi"], axis=1), 0)
