"""The package's own compile route: from a shipped PyMC graph to the C functions that nutpie calls.

PyTensor's Numba backend compiles each node of a graph separately, at a fifth of a second each. Here all indexing, and
all that depends on the data alone, is done once for each fit in NumPy. What is left is a few flat loops, in which the
arrays may have any lengths.

    route.py       the entry point: compile a structure once, and hand it to nutpie with each fit's data
    code_cache.py  the machine code, kept on disk
    native.py      the log density and its gradient, taken from the `pm.Model`
    special.py     special functions, written out in plain operations
    translate.py   the graph as a `Program` of plain steps (program.py)
    schedule.py    elementwise steps gathered into loops
    loops.py       the loops in LLVM's code
    source.py      the C function that runs the loops and the models' kernels
    table.py       for one fit, the lengths, addresses and numbers that the loops read
"""
