"""From a PyTensor graph to one Numba function whose arrays may have any lengths.

PyTensor's own Numba backend compiles each node of a graph apart, at a fifth of a second each. Here all that depends
on the data alone, and all indexing, is done once for each fit in NumPy, and what is left is a few flat loops.

    translate.py   the graph as a `Program` of plain steps (program.py)
    schedule.py    elementwise steps gathered into loops
    source.py      the loops as Python source, and as a C function
    table.py       for one fit: the lengths, addresses and numbers that the loops read
"""
