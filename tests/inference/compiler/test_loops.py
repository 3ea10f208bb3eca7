"""Each scalar operation of our compiler, against NumPy and SciPy."""

import ctypes
import itertools

import numpy as np

from bayes_engine.inference.compiler import source
from bayes_engine.inference.compiler.program import OPERATIONS, Program, Step, Tensor
from bayes_engine.inference.compiler.schedule import scheduled
from bayes_engine.inference.compiler.table import lay_out

VALUES = [-700.0, -40.5, -1.5, -0.3, -1e-12, 0.0, 1e-12, 0.7, 2.0, 36.0, 40.0, 700.0, np.nan]
RECORD = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, *[ctypes.c_void_p] * 3)


def test_every_operation_is_that_of_numpy_also_far_out_and_at_nan():
    counts = {name: max(j for j in range(3) if f"{{{j}}}" in own.source) + 1 for name, own in OPERATIONS.items()}
    steps = [Step("elementwise", tuple(range(counts[name])), (), (j,), name) for j, name in enumerate(counts, 3)]
    tensors, free = (Tensor(True, (False,), "float64"),) * (3 + len(steps)), {"x": 0, "y": 1, "z": 2}
    program = scheduled(Program(tensors, free, {}, {}, tuple(steps), tuple(range(3, len(tensors)))))
    point = np.array(list(itertools.product(VALUES, VALUES, [5.0]))).T.copy()
    table = lay_out(program, dict.fromkeys(free, point[0].shape), {})
    found, tables = np.empty((len(steps), point.shape[1])), np.array([0, table.entries.ctypes.data])
    function = source.compiled(program, source.RECORD)
    assert RECORD(function.address)(point.size, found.size, *(own.ctypes.data for own in (point, found, tables))) == 0
    for name, values in zip(counts, found):
        with np.errstate(all="ignore"):
            wanted = np.asarray(OPERATIONS[name].on_arrays(*point[: counts[name]]), float)
        defined = (point[1] != 0) | (name != "IntDiv")
        np.testing.assert_allclose(values[defined], wanted[defined], rtol=1e-12, atol=1e-300, err_msg=name)
