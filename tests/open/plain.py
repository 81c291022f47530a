"""Open populations by brute force: a sum over every path that an animal's life can take."""

import itertools
from dataclasses import dataclass

import numpy as np

from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import value_of


@dataclass
class Life:
    """`phi(j, state)` is per unit of time, `p(t, state, history)` an occasion, and `move(j, a, b)`.

    States from `visible` on cannot be caught.
    """

    data: object
    phi: object
    p: object
    move: object = lambda j, a, b: 1.0
    states: int = 1
    visible: int = 1

    def paths(self, y, start, state, after=-1, lost=False, stratum=0):
        """For each last period alive, the chance of that and of the history beyond `after`."""
        data, found = self.data, {}
        lengths, J = np.diff(data.times), len(data.times)
        end = np.flatnonzero(y)[-1] if lost else len(y) - 1
        stop = data.periods[end]
        for last in range(start, stop + 1):
            found[last] = 0.0
            for rest in itertools.product(range(self.states), repeat=last - start):
                path, chance = dict(zip(range(start, J), (state, *rest), strict=False)), 1.0
                for j in range(start, last):
                    chance *= self.phi(j, path[j]) ** lengths[j] * self.move(
                        j, path[j], path[j + 1]
                    )
                if last < stop:
                    chance *= 1 - self.phi(last, path[last]) ** lengths[last]
                for t in range(after + 1, end + 1):
                    now = path.get(data.periods[t], self.visible)
                    is_exposed = now < self.visible and data.sampled[stratum, t]
                    p = self.p(t, now, y[:t]) if is_exposed else 0.0
                    chance *= p * (y[t] == now + 1) if y[t] else 1 - p
                found[last] += chance
        return found

    def after_marking(self, y, **animal):
        first = np.flatnonzero(y)[0]
        return sum(self.paths(y, self.data.periods[first], y[first] - 1, first, **animal).values())

    def fates(self, y, b, **animal):
        """The joint chance of the history with each period of entry and last period, (J, J)."""
        table = np.zeros((len(b), len(b)))
        for j, share in enumerate(b):
            for last, chance in self.paths(y, j, 0, **animal).items():
                table[j, last] = share * chance
        return table


def every_history(occasions, states=1):
    return np.array(list(itertools.product(range(states + 1), repeat=occasions)))[1:]


def as_theta(values):
    return {name: as_data(x, "float64") for name, x in values.items()}


def chances(model, values):
    """The model's chance of each animal's history, and p* and 1 - p* in each stratum."""
    observation = model.crmodels.observation
    history, detect, miss = (np.exp(value_of(x)) for x in observation.integrate(as_theta(values)))
    return history[observation.group], detect, miss
