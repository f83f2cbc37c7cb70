"""The processes of a job, and the collective operations between them.

`world` defines those operations as the class `World`, which also is their form for one process.
`mpi` implements them for many, and is the only module of the package that imports mpi4py.
`launcher` finds out how this process was started, and gives the world that goes with that.
"""
