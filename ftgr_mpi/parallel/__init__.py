"""The processes of a job. `mpi` is the only module that touches mpi4py."""
