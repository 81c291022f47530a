import numba
import numpy as np
import pytest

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
