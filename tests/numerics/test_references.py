import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from bayes_engine.numerics.compiled import step
from bayes_engine.numerics.references import by_reference


class Inner(NamedTuple):
    is_on: bool
    counts: np.ndarray


class Outer(NamedTuple):
    factor: float
    inner: Inner
    values: np.ndarray


@step
def add(outer):
    outer.values[1, 0] += outer.factor * outer.inner.is_on * outer.inner.counts[-1]


def test_a_step_reads_every_kind_of_field_and_writes_to_the_callers_arrays():
    outer = Outer(0.5, Inner(True, np.arange(12)[::2]), np.ones((2, 2)))
    numba.njit(lambda outer: add(by_reference(outer)))(outer)
    assert outer.values.tolist() == [[1, 1], [6, 1]]


def test_an_unknown_field_is_refused():
    with pytest.raises(numba.TypingError, match="Unknown attribute 'count'"):
        numba.njit(lambda inner: by_reference(inner).count)(Inner(True, np.arange(3)))


WITHOUT_INTERNALS = """
import sys, numba, numpy as np
sys.modules["bayes_engine.numerics.references"] = None  # as when a name has moved in Numba
from bayes_engine.numerics.compiled import by_reference, step
from collections import namedtuple

@step
def add(pair):
    pair.values[0] += pair.factor

pair = namedtuple("Pair", "factor values")(2.0, np.ones(1))
numba.njit(lambda pair: add(by_reference(pair)))(pair)
print(pair.values[0])
"""


def test_without_numbas_internals_a_tuple_is_passed_whole():
    assert subprocess.check_output([sys.executable, "-c", WITHOUT_INTERNALS], text=True) == "3.0\n"
