"""The package's own compile route: from a PyMC model to the C functions that nutpie calls.

PyTensor's Numba backend compiles each node of a graph separately, at a fifth of a second each. Here all indexing, and
all that depends on the data alone, is done once for each fit in NumPy. What is left is a few flat loops, in which the
arrays may have any lengths.

    route.py         `prepare`, the one entry point: compile a structure once, and give it each fit's data
    machine_code.py  the compiled code, as it is stored
    native.py        the log density and its gradient, taken from the `pm.Model`
    special.py       special functions, written out in plain operations
    translate.py     the graph as a `Program` of plain steps (program.py)
    schedule.py      elementwise steps gathered into loops
    loops.py         the loops in LLVM's code
    source.py        the C function that runs the loops and any Numba kernels in the graph
    table.py         for one fit, the lengths, addresses and numbers that the loops read
"""

from bayes_engine.inference.compiler.route import Structure, prepare

__all__ = ["Structure", "prepare"]
