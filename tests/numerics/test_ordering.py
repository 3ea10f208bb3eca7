import numba
import numpy as np
import pytest

from bayes_engine.numerics import ordering


@numba.njit
def answers(values, order, rank, bound):
    ordering.sort_places(values, order)
    return ordering.ranked_or_more(values, rank, bound), ordering.count_up_to(values, bound)


@pytest.mark.parametrize("size", [1, 2, 9, 10, 500])
def test_they_agree_with_numpy_among_ties_and_infinities(size):
    rng, order = np.random.default_rng(size), np.empty(size, np.int64)
    for _ in range(100):
        values = rng.choice(np.append(rng.random(size), [np.inf, 0]), size)
        rank, bound = rng.integers(size), rng.choice([0.0, values[0], rng.random()])
        assert answers(values, order, rank, bound) == (max(np.sort(values)[rank], bound), (values <= bound).sum())
        assert order.tolist() == np.argsort(values, kind="stable").tolist()
