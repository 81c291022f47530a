"""Nodes and weights for integrals over an animal's random effect."""

import math
from functools import cache

import numpy as np
from scipy.special import roots_hermitenorm

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import inline, jit, record

NODE = record(u=float, log_weight=float)
RULE = record(spacing=float, start=int, stop=int)
LADDER = (24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 2048, 4096, 16384)
_REACH = 7.5  # standard deviations; the normal has 6e-14 of its mass beyond


@cache
def gauss_hermite(order: int) -> np.ndarray:
    """The rule for a standard normal, without the nodes whose weights underflow."""
    u, weight = roots_hermitenorm(order)
    keep = weight > 1e-290
    return nodes_from(u[keep], weight[keep])


def nodes_from(u: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A table of `NODE`s, with weights that sum to one."""
    nodes = np.empty(u.size, dtype=NODE)
    nodes["u"], nodes["log_weight"] = u, np.log(weight / weight.sum())
    return nodes


def stack_rules(rules: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The `RULE` table, coarsest first, and all their nodes."""
    table = np.zeros(len(rules), dtype=RULE)
    table["stop"] = np.cumsum([len(rule) for rule in rules])
    table["start"][1:] = table["stop"][:-1]
    table["spacing"] = [np.diff(rule["u"]).min(initial=np.inf) for rule in rules]
    return table, np.concatenate(rules)


@jit
def normal_nodes(
    rules: np.ndarray,
    nodes: np.ndarray,
    sigma: float,
    least: float,
    most: float,
    steepness: float,
    curvature: float,
    fineness: float,
) -> np.ndarray:
    """Rows (effect, log weight, u) that integrate over the effect sigma u, with u standard normal.

    A single rule is used whole. From a ladder, take the first whose nodes are closer than the
    width of the sharpest integrand, and only the nodes where an integrand can have mass. With
    `fineness` above one, use the trapezoid rule, as a check that shares no node with those.
    `least` and `most` bound the linear predictor, and `steepness` and `curvature` a log history's
    derivatives in it.
    """
    spacing = 0.75 / math.sqrt(1 + sigma * sigma * curvature)
    # The likelihood pulls an integrand's peak toward a linear predictor of zero.
    pull = abs(sigma) * steepness
    low = -_REACH - vm.at_most(pull, vm.at_least(most + 3, 0.0) / (abs(sigma) + vm.TINY))
    high = _REACH + vm.at_most(pull, vm.at_least(3 - least, 0.0) / (abs(sigma) + vm.TINY))
    if sigma < 0:
        low, high = -high, -low
    if fineness > 1:
        spacing /= fineness
        out = np.empty((3, int(vm.at_most((high - low + 2) / spacing, 1e6))))
        for q in range(out.shape[1]):
            u = low - 1 + q * spacing
            out[0, q], out[2, q] = sigma * u, u
            out[1, q] = math.log(spacing / math.sqrt(2 * math.pi)) - u * u / 2
        return out
    level, reach = 0, vm.at_most(vm.at_least(high, -low), 30.0)
    while level < len(rules) - 1 and (
        rules[level].spacing > spacing or nodes[rules[level].stop - 1].u < reach
    ):
        level += 1
    start, stop = rules[level].start, rules[level].stop
    if len(rules) > 1:
        while nodes[start].u < low:
            start += 1
        while nodes[stop - 1].u > high:
            stop -= 1
    out = np.empty((3, stop - start))
    for q in range(stop - start):
        node = nodes[start + q]
        out[0, q], out[1, q], out[2, q] = sigma * node.u, node.log_weight, node.u
    return out


@inline
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return vm.at_least(x, 0.0) + vm.log1p(vm.exp(-abs(x)))


@jit
def beta_nodes(a: float, b: float, curvature: float, fineness: float) -> np.ndarray:
    """Rows (effect, log weight, score in a, score in b) for the logit of a Beta(a, b) variable.

    The trapezoid rule in t, with effect = centre + scale sinh(t), follows tails that a small a or
    b makes very long.
    """
    width = math.sqrt(1 / (a + 1) + 1 / (b + 1))
    centre, scale = math.log((a + 1) / (b + 1)), 5 * width
    step = 0.08 / (fineness * math.sqrt(1 + width * width * curvature))
    below = int(math.asinh((10 * width + 40 / max(a, 1e-12)) / scale) / step) + 1
    above = int(math.asinh((10 * width + 40 / max(b, 1e-12)) / scale) / step) + 1
    out = np.empty((4, below + above + 1))
    for q in range(out.shape[1]):
        grow = vm.exp((q - below) * step)
        effect = centre + scale * (grow - 1 / grow) / 2
        out[0, q], out[2, q], out[3, q] = effect, -softplus(-effect), -softplus(effect)
        out[1, q] = a * out[2, q] + b * out[3, q] + vm.log(grow + 1 / grow)
    peak, total, mean_a, mean_b = out[1].max(), 0.0, 0.0, 0.0
    for q in range(out.shape[1]):
        weight = vm.exp(out[1, q] - peak)
        total += weight
        mean_a += weight * out[2, q]
        mean_b += weight * out[3, q]
    for q in range(out.shape[1]):
        out[1, q] -= peak + math.log(total)
        out[2, q] -= mean_a / total
        out[3, q] -= mean_b / total
    return out
