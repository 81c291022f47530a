import pickle

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function, segment_logsumexp, structure, value_of


def graph(vector, matrix, flags, power=2):
    x = pt.dscalar()
    total = (as_data(matrix)[as_data([0])] * as_data(vector)).sum() + as_data(flags).sum()
    return [x], [total * x**power + as_data(len(vector))]


def test_graphs_that_differ_in_data_alone_share_their_code():
    small = Function(*graph([1.0], [[2.0]], [True]))
    large = Function(*graph([1.0, 2.0], [[3.0, 4.0], [0.0, 0.0]], [True, False, True]))
    assert (small(2.0)[0], large(2.0)[0]) == (13, 54)
    assert small.compile()[0] is large.compile()[0]
    assert pickle.loads(pickle.dumps(large))(1.0)[0] == 15


def test_a_constant_is_part_of_the_structure():
    arguments = [1.0], [[2.0]], [True]
    assert structure(*graph(*arguments))[0] != structure(*graph(*arguments, power=3))[0]


def test_segment_logsumexp():
    values, sizes = np.random.default_rng(0).normal(0, 500, 12), np.array([3, 1, 5, 3])
    expected = [logsumexp(part) for part in np.split(values, np.cumsum(sizes)[:-1])]
    np.testing.assert_allclose(value_of(segment_logsumexp(pt.as_tensor(values), sizes)), expected)
