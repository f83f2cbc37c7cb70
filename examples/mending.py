"""Mend an overlay after crashes, with a second run on the survivors.

A peer that crashes after it has told its degree stays in D', so some edges lead to it. The second
run leaves those peers out, and keeps nearly all the other edges.
"""

from ftgr_mpi import realize

wanted = {f"peer-{number:03}": 3 + number % 4 for number in range(500)}
options = {"shape": "random", "fair": True, "connected": True}

for protocol in ("paper", "roll-call"):
    first = realize(wanted, protocol=protocol, adversary="early", faults=25, **options)
    survivors = {peer: degree for peer, degree in wanted.items() if peer not in first.crashed}
    second = realize(survivors, protocol=protocol, previous=first, **options)
    print(
        f"{protocol}: {first.edges_to_crashed} of {first.edge_count} edges end at crashed peers; "
        f"mending adds {second.edges_added} and drops {second.edges_dropped}"
    )
