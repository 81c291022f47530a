"""The check for a model of the covariates that the seen animals contradict, to the harm of N.

Selection alone makes the seen differ from the population, and even correlates their covariates. So
the recorded values are compared with what the fit expects among the seen. That distribution is
tilted by exp(delta g) for each statistic g that the model omits. The likelihood ratio tests delta,
and fitting detection again under the tilt says how much it matters.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from crmodels.draws import Values, function_of, spread_over
from crmodels.findings import Finding
from crmodels.observation.covariates.joint import Joint
from crmodels.observation.covariates.omissions import Omission, Omissions
from crmodels.observation.covariates.tilting import Tilted

if TYPE_CHECKING:
    from crmodels.observation.components import ComponentModel

LEVEL = 0.002  # the chance of finding any omission in a right model
LEAST_SHIFT = 0.25  # of the posterior SD of log N


def misfit(model: "ComponentModel", values: Values) -> Iterator[Finding]:
    joint = model.variables.joint
    if not joint.statements or not values:
        return
    if len(joint.statements) == 1 and not (joint.changes or model.data.is_stratified):
        return
    tilted = Tilted(model, values)
    omissions = Omissions(joint, tilted.animals)
    blocks = [omissions.modelled()]
    found: list[Omission] = []
    height = tilted.height(blocks)
    for candidates in omissions.of_means(), omissions.of_spreads():
        tested = [x for x in candidates if x.freedom]
        gains = [tilted.height([*blocks, x.statistics]) - height for x in tested]
        plain = [
            own
            for gain, own in sorted(zip(gains, tested, strict=True), key=lambda x: -x[0])
            if stats.chi2.sf(2 * gain, own.freedom) < LEVEL / (2 * len(tested))
        ]
        if plain:
            found, blocks = found + plain, blocks + [x.statistics for x in plain]
            height = tilted.height(blocks)
    if not found:
        return
    before, after = tilted.abundance(blocks[:1]), tilted.abundance(blocks)
    if moved := _movement(model, values, tilted.strata, before, after):
        more = f", and {len(found) - 3} more such" if len(found) > 3 else ""
        yield Finding(
            "covariate_model",
            True,
            "The animals seen contradict the model of their covariates: "
            f"{'; '.join(x.what for x in found[:3])}{more}. Allowing for that would move {moved}.",
            _remedy(joint, found),
        )


def _movement(
    model: "ComponentModel",
    values: Values,
    strata: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> str:
    """The change in N, or else in a stratum's, in words; or none if the posterior dwarfs it."""
    function = function_of(values, lambda theta: model.detectability(theta)[:1])
    n = model.data.n_by_stratum[strata]
    N = n * np.exp(-function.over(spread_over(values, 100))[0][:, strata])
    n, N = np.r_[n.sum(), n], np.column_stack([N.sum(axis=1), N])
    shift = np.log(np.r_[after.sum(), after] / np.r_[before.sum(), before])
    # One animal more or fewer is never news.
    variance = np.log(N).var(axis=0) + (1 - n / N).mean(axis=0) / n + (1 / n) ** 2
    size = np.abs(shift) / np.sqrt(variance)
    if not (size > LEAST_SHIFT).any():
        return ""
    worst = int(size.argmax())
    whose = f" in stratum {model.data.strata.index[strata[worst - 1]]}" if worst else ""
    return f"N{whose} by roughly {np.expm1(shift[worst]):+.0%}, or {size[worst]:.1f} of its SD"


def _remedy(joint: Joint, found: Sequence[Omission]) -> str:
    statements, stuck = dict(joint.statements), [x.name for x in found if x.part is None]
    for name, part, word, *_ in found:
        own = statements[name]
        if part == "change":
            statements[name] = own._replace(change=word)
        elif part is not None:
            mean = tuple(dict.fromkeys([*own.mean, word]))
            statements[name] = own._replace(mean=mean, sd=own.sd + (word,) * (part == "sd"))
    if stuck:
        return (
            f"No model here lets {stuck[0]!r} follow that while it changes. Give it one value an "
            "animal with per_animal, or leave one of the two out."
        )
    return f"Fit again with covariates={ {name: str(x) for name, x in statements.items()} }."
