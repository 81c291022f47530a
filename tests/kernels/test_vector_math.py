import numba
import numpy as np
import pytest

from crmodels.kernels import simd
from crmodels.kernels import vector_math as vm


@numba.njit
def apply_all(x):
    out = np.empty((4, x.size))
    for i in range(x.size):
        out[0, i], out[1, i] = vm.exp(x[i]), vm.expm1(x[i])
        out[2, i], out[3, i] = vm.log(x[i]), vm.log1p(x[i])
    return out


SIZES = np.r_[np.geomspace(1e-300, 700, 20_000), np.linspace(1e-3, 3, 20_000)]


@pytest.mark.parametrize(
    ("row", "function", "x"),
    [
        (0, np.exp, np.r_[SIZES, -SIZES, 0]),
        (1, np.expm1, np.r_[SIZES, -SIZES, 0]),
        (2, np.log, np.r_[SIZES, 1 / SIZES, 1 + SIZES]),
        (3, np.log1p, np.r_[SIZES, 1 / SIZES, -SIZES[SIZES < 1], 2.0**-53 - 1]),
    ],
)
def test_agrees_with_numpy_to_a_few_units_in_the_last_place(row, function, x):
    np.testing.assert_allclose(apply_all(x)[row], function(x), rtol=2e-15, atol=0)


def test_exp_is_held_in_range_and_keeps_nan():
    result = apply_all(np.array([-np.inf, np.inf, np.nan]))[0]
    np.testing.assert_allclose(result, [np.exp(-700), np.exp(700), np.nan], rtol=1e-15)


@numba.njit
def apply_to_lanes(x):
    out = np.empty((4, x.shape[1]))
    for i in range(0, x.shape[1], simd.LANES):
        lanes = simd.load(x, 0, i)
        simd.store(out, 0, i, vm.exp(lanes))
        simd.store(out, 1, i, vm.log1p(lanes) / lanes)
        simd.store(out, 2, i, vm.small_log1p_ratio(lanes))
        simd.store(out, 3, i, vm.slight_log1p_ratio(lanes))
    return out


def test_vectors_and_the_short_series_agree_with_numpy():
    sizes = np.geomspace(1e-300, vm.SMALL, 4000)
    x = np.r_[
        sizes, -sizes, np.linspace(-vm.SMALL, vm.SMALL, 800), np.linspace(-1, 1, 800) * vm.SLIGHT
    ]
    exp, *ratios = apply_to_lanes(x[None])
    np.testing.assert_allclose(exp, np.exp(x), rtol=2e-15)
    for found, reach in zip(ratios, (1, vm.SMALL, vm.SLIGHT), strict=True):
        own = np.abs(x) <= reach
        np.testing.assert_allclose(found[own], np.log1p(x[own]) / x[own], rtol=2e-15)
