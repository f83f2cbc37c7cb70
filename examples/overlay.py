"""A connected overlay for named peers, against an adversary of our own.

python examples/overlay.py, or mpirun -n 4 python examples/overlay.py
"""

from mpi4py import MPI

from ftgr_mpi import Crash, Step, realize


class Heckler:
    """Loses the last peer early, then cuts off the first node that announces it."""

    def crashes(self, step: Step) -> list[Crash]:
        if step.number == 1:
            return [Crash(step.running[-1], step.rounds[0], {"fraction": 0.5, "seed": 1})]
        if step.announcer == "peer-00":
            return [Crash("peer-00", step.rounds[0], ["peer-02", "peer-07..peer-11"])]
        return []


wanted = {f"peer-{number:02}": 3 for number in range(20)}
result = realize(wanted, comm=MPI.COMM_WORLD, adversary=Heckler(), repair=True, connected=True)
if MPI.COMM_WORLD.rank == 0:
    print(f"{result.rounds} rounds; crashed: {result.crashed}; components: {result.components}")
    print("peer-05 links to", result.neighbours("peer-05"))
