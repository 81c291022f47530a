"""Run the compiled loop on a sampler's points."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.linalg import solve_triangular

from crmodels.errors import ModelError
from crmodels.kernels.callbacks import address_of
from crmodels.kernels.compiled import compiling, pack
from crmodels.kernels.sweep import state as st
from crmodels.kernels.sweep.counts import WIDEST
from crmodels.kernels.sweep.loop import compiled_loop
from crmodels.specification import Latent, Specification
from crmodels.steps.base import Point, PointFunction
from crmodels.steps.sweeping.graphs import COUNTS, SweepGraphs
from crmodels.steps.sweeping.laws import EffectLaws, are_untransformed
from crmodels.steps.sweeping.places import places_of

_SETTLING = 200  # sweeps of the effects alone, since every animal starts at one place
_WIDTH = 6.0  # of a slice sampler's interval, in conditional standard deviations
_NO_PROBES = np.zeros((0, 0))


class Unsuited(ModelError):
    """The compiled loop cannot take this model."""


class Sweeper:
    """Moves a builder's effects, and with them any `parameters`, and N and z if `with_count`.

    It keeps nothing of a chain: what one learns is in the `Tuned` that its step holds.
    """

    graphs_type = SweepGraphs
    _machine_code: Callable | None = None

    def __init__(
        self,
        model: pm.Model,
        specification: Specification,
        latent: Latent,
        start: Point,
        parameters: Sequence[TensorVariable] = (),
        with_count: bool = False,
    ):
        counted = [x for x in (latent.N, latent.z) if x is not None and with_count]
        laws, self._start = EffectLaws(specification, latent), start
        if latent.pseudo_prior is not None:
            raise Unsuited("A sweep cannot draw effects from a pseudo-prior.")
        if None in laws.kinds or not are_untransformed(model, latent.effects):
            raise Unsuited("A sweep needs free effects that are normal, or choices from a table.")
        if any(x not in model.free_RVs for x in counted):
            raise Unsuited("A sweep needs N and z to be free.")
        pieces = list(PointFunction(model, laws.pieces, interpreted=True)(self._start))
        if not laws.are_regular(pieces):
            raise Unsuited("A sweep needs each table of an effect's choices to be a distribution.")
        self._columns, self._law_values = (
            laws.columns(pieces),
            np.concatenate([np.zeros(0), *pieces]),
        )
        graphs = self.graphs_type(
            model, specification, latent, parameters, counted, laws.pieces, self._start
        )
        self._functions, self._places = graphs.functions, places_of(specification.observation)
        self._shapes = {x.name: np.shape(self._start[x.name]) for x in graphs.shared}
        self._moved = [x.name for x in graphs.moved]
        self._effects = {x.name: x.dtype for x in latent.effects.values()}
        self._N, self._z = (
            x.name if x is not None and with_count else None for x in (latent.N, latent.z)
        )
        self.vars = [*graphs.moved, *(model.rvs_to_values[x] for x in counted)]
        self.vars += [model.rvs_to_values[x] for x in latent.effects.values()]
        has_unreal = latent.slots > specification.population.n and not counted
        self._real = PointFunction(model, [latent.real]) if has_unreal else None
        own = [x for x in latent.terms if x not in specification.data_terms]
        self._log_prior = PointFunction(model, [model.logp(own)] if own else [], interpreted=True)

        observation, n = specification.observation, specification.population.n
        self._case = np.r_[observation.group, np.full(latent.slots - n, laws.groups)]
        columns = {name: k for k, name in enumerate(latent.effects, 1)}
        centre = () if observation.geography is None else observation.geography.centre_effects
        self.settings = np.zeros(1, st.SETTINGS)
        for name, value in {
            "n": n,
            "most": specification.population.M or 2**53,
            "shared": self._size(self._shapes),
            "apart": self._size([x.name for x in graphs.apart]),
            "groups": laws.groups,
            "stratum": columns.get("g", 0),
            "centre": columns[centre[0]] if centre else 0,
            "is_continuous": len(centre) > 1,
            "count": COUNTS[specification.method] if counted else st.FIXED,
            "laws_vary": graphs.laws_vary,
            "laws_move": graphs.laws_move,
            "has_others": self._functions[st.OTHERS] is not None,
            "others_use_count": graphs.others_use_count,
            "others_use_effects": graphs.others_use_effects,
        }.items():
            self.settings[name] = value

    def __getstate__(self) -> dict[str, Any]:
        """Addresses belong to a process, and views would come apart."""
        return {name: x for name, x in vars(self).items() if name not in ("_room", "_machine_code")}

    def _size(self, names: Any) -> int:
        return sum(math.prod(self._shapes[name]) for name in names)

    def untuned(self) -> Any:
        numbers, size = np.array([(0, 25, 1, 1)], dtype=st.TUNING), self._size(self._moved)
        reach = np.ones((len(self._case), 1 + len(self._effects)))
        return st.Tuned(numbers, np.eye(size), np.ones(size), reach, np.zeros(len(reach), np.int64))

    def compile(self) -> None:
        """Do so now. A process that is about to fork should, so that its children need not."""
        self._load(self._start)
        with compiling():
            self._call(self.untuned(), 0, np.random.default_rng(0))

    @cached_property
    def _room(self) -> tuple[st.Chain, st.Laws]:
        shared, slots, width = self._size(self._shapes), len(self._case), 1 + len(self._effects)
        x, arguments = np.zeros(shared + 1 + slots * (1 + width)), np.zeros(shared + slots * width)
        chain = st.Chain(
            settings=self.settings,
            graphs=np.zeros(0, np.int64),
            x=x,
            z=x[shared + 1 :][:slots],
            rows=x[shared + 1 + slots :].reshape(slots, width),
            log_likelihood=np.zeros(slots),
            tallies=np.zeros((3, 2)),
            arguments=arguments,
            trial=arguments[shared:].reshape(slots, width),
            results=np.zeros(slots + 1),
            log_ratios=np.zeros(max(slots, shared)),
            listed=np.zeros(slots, np.int64),
            marks=np.zeros(slots, np.int64),
            sizes=np.zeros(shared + WIDEST),
            by_size=np.zeros(WIDEST),
        )
        self._fill(chain, self._start)
        head = x[:shared]
        examples = np.r_[head, chain.rows[0]], x[: shared + 1].copy(), head.copy(), x.copy()
        addresses, data = [], []
        for function, example in zip(self._functions, examples, strict=True):
            code, (packed,) = function.compile() if function else (None, [np.zeros(0, np.int64)])
            addresses.append(address_of(code, example, packed) if function else 0)
            data.append(packed)
        values = self._law_values.copy()
        return (
            chain._replace(graphs=pack([np.array(addresses, dtype=np.int64), *data])),
            st.Laws(self._columns, values, np.full(len(values), -1.0)),
        )

    def _fill(self, chain: st.Chain, point: Point) -> None:
        at, settings = 0, self.settings[0]
        for name in self._shapes:
            value = np.asarray(point[name]).ravel()
            chain.x[at : (at := at + value.size)] = value
        if self._z is not None:
            chain.z[:] = point[self._z]
        elif settings["count"] == st.ORDERED:
            chain.z[:] = np.arange(len(chain.z)) < point[self._N or ""]
        else:
            chain.z[:] = 1 if self._real is None else self._real(point)[0]
        chain.x[at] = chain.z.sum() if self._N is None else point[self._N]
        chain.rows[:, 0] = self._case
        for k, name in enumerate(self._effects, 1):
            chain.rows[:, k] = point[name]
        if stratum := settings["stratum"]:
            chain.rows[settings["n"] :, 0] += chain.rows[settings["n"] :, stratum]

    def _load(self, point: Point) -> st.Chain:
        if any(function and function.is_stale for function in self._functions):
            self.__dict__.pop("_room", None)
        self._fill(chain := self._room[0], point)
        return chain

    def _call(
        self, tuned: Any, sweeps: int, rng: Any, only_effects: bool = False, probes: Any = None
    ) -> float:
        loop, tables = self._loop()
        arrays = tuple(map(tuple, (*self._room, self._places, tuned, *tables)))
        arguments = arrays, sweeps, only_effects, _NO_PROBES if probes is None else probes, rng
        if self._machine_code is None:
            # The types never change, and Numba would work them out again for each draw.
            types = tuple(map(numba.typeof, arguments))
            if types not in loop.overloads:
                loop.compile(types)
            self._machine_code = loop.overloads[types].entry_point
        return self._machine_code(*arguments)

    def _loop(self) -> tuple[Any, tuple]:
        """The compiled loop, and the tables that it takes after the chain's own."""
        return compiled_loop(), ()

    def run(
        self, point: Point, tuned: Any, sweeps: int, tune: bool, rng: np.random.Generator
    ) -> tuple[Point, list[float]]:
        """The changed entries of the point, and the rates of acceptance by kind of move."""
        chain = self._load(point)
        if not tuned.numbers["age"][0]:
            self._check_start(point, chain)
            self.settings["is_tuning"] = 1
            self._call(tuned, _SETTLING, rng, only_effects=True)
            tuned.numbers["age"] = 1
        self.settings["is_tuning"], chain.tallies[:] = tune, 0
        if not math.isfinite(self._call(tuned, sweeps, rng)) and not tune:
            raise ModelError(
                "A chain ended its tuning in a state that the model gives no probability. Check "
                "that the priors and any terms that you added allow what was seen, or pass "
                "initvals that they allow."
            )
        changes, at = {}, 0
        for name in self._moved:
            start, at = at, at + point[name].size
            changes[name] = chain.x[start:at].reshape(point[name].shape).astype(point[name].dtype)
        if self._N is not None:
            changes[self._N] = np.array(chain.x[self.settings["shared"][0]], dtype=np.int64)
        if self._z is not None:
            changes[self._z] = chain.z.astype(np.int64)
        for k, (name, dtype) in enumerate(self._effects.items(), 1):
            changes[name] = chain.rows[:, k].astype(dtype)
        return changes, [made / tried if tried else 1.0 for made, tried in chain.tallies.tolist()]

    def watched(self) -> np.ndarray:
        """The parameters and N, as the last run left them."""
        x = self._room[0].x
        return np.append(x[: self._size(self._moved)], x[self.settings["shared"][0]])

    def learn(self, watched: np.ndarray, tuned: Any) -> None:
        """Take whatever else helps from recent draws of `watched`."""

    def _check_start(self, point: Point, chain: st.Chain) -> None:
        """The loop trusts its indices."""
        try:
            is_possible = all(x > -np.inf for x in self._log_prior(point))
        except IndexError:
            is_possible = False
        if not (is_possible and chain.z[: self.settings["n"][0]].all() and chain.z.any()):
            raise ModelError(
                "The starting values have no probability. Every animal seen must have z = 1, N "
                "must be sum(z), and effects must be in their ranges. Correct initvals."
            )

    def align(self, point: Point, tuned: Any, rng: np.random.Generator) -> None:
        """Turn the directions to those in which the parameters are now independent.

        They stay triangular, so those of the parameters that are `apart` move no other.
        """
        size, chain = len(tuned.widths), self._load(point)
        steps, (i, j) = tuned.directions * tuned.widths[:, None] / _WIDTH, np.tril_indices(size, -1)
        moves = np.vstack([steps, steps[i] + steps[j]])
        probes = np.zeros((1 + 2 * len(moves), size + 1))
        probes[:, :size] = chain.x[:size] + np.vstack([np.zeros(size), moves, -moves])
        self._call(tuned, 0, rng, probes=probes)
        if not size or not np.isfinite(probes).all():
            return
        bends = 2 * probes[0, -1] - probes[1:, -1].reshape(2, -1).sum(axis=0)
        curvature = np.diag(bends[:size])
        curvature[i, j] = curvature[j, i] = (bends[size:] - bends[i] - bends[j]) / 2
        sizes, axes = np.linalg.eigh(curvature)
        root = np.linalg.cholesky(axes * np.clip(np.abs(sizes), 0.01, 1e6) @ axes.T)
        tuned.directions[:], tuned.widths[:] = solve_triangular(root, steps, lower=True), _WIDTH
