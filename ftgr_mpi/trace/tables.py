"""Crashes as a trace holds them, a row for each node, and as ranges of nodes that crash alike."""

from collections.abc import Mapping, Sequence

import numpy as np

from ftgr_mpi.base.arrays import Array
from ftgr_mpi.model.faults import Fault, Reach, compact
from ftgr_mpi.trace.layout import require, within

_REPEAT = -1  # as a run_count: the same receivers as the row before
_MOST_COPIED_RUNS = 1 << 23  # for one range of nodes; beyond it, their list is written once


def encode_crashes(faults: Sequence[Fault]) -> dict[str, Array]:
    if not faults:
        return {}
    nodes, rounds, reaches, sizes = zip(*faults, strict=True)
    firsts = np.cumsum(sizes) - sizes
    counts = np.repeat([len(reach.ranges) for reach in reaches], sizes)
    runs = [np.empty(0, dtype=np.int64)]
    for first, reach, size in zip(firsts.tolist(), reaches, sizes, strict=True):
        if size * len(reach.ranges) > _MOST_COPIED_RUNS:
            counts[first + 1 : first + size] = _REPEAT
            runs.append(reach.range_ends)
        elif reach.ranges:
            runs.append(np.tile(reach.range_ends, size))
    return {
        "crashes/node": np.repeat(nodes - firsts, sizes) + np.arange(sum(sizes)),
        "crashes/round": np.repeat(rounds, sizes),
        "crashes/fraction": np.repeat([reach.fraction for reach in reaches], sizes),
        "crashes/seed": np.repeat([reach.seed for reach in reaches], sizes),
        "crashes/run_count": counts,
        "crashes/runs": np.concatenate(runs).reshape(-1, 2),
    }


def decode_crashes(
    table: Mapping[str, Array], n: int, last_round: int, complete: bool
) -> list[Fault]:
    """An unfinished trace may have rows, whole or not, after those of its last committed round."""
    columns = [table[name] for name in ("node", "round", "fraction", "seed", "run_count")]
    rows = min(map(len, columns))
    if complete:
        require(rows == max(map(len, columns)), "the columns of /crashes differ in length")
    else:
        rows = int(np.append(table["round"][:rows] > last_round, True).argmax())
    node, when, fraction, seed, counts = (column[:rows] for column in columns)
    within("crashes/node", node, 1, n)
    within("crashes/round", when, 1, last_round)
    within("crashes/fraction", fraction, 0, 1)
    within("crashes/seed", seed, 0, 2**63 - 1)
    within("crashes/run_count", counts, _REPEAT, len(table["runs"]))
    require(not rows or np.bincount(node).max() == 1, "a node is in /crashes twice")
    in_order = (np.diff(when) > 0) | (np.diff(when) == 0) & (np.diff(node) > 0)
    require(in_order.all(), "/crashes is out of order")
    is_sample = (counts == 0) & (fraction > 0) & (fraction < 1)
    is_stray = (seed != 0) & ~is_sample | (fraction != 0) & (counts != 0)
    require(not is_stray.any(), "/crashes has a seed or a fraction that means nothing")

    ends = np.maximum(counts, 0).cumsum()
    used, runs = int(ends[-1]) if rows else 0, table["runs"]
    require(used == len(runs) if complete else used <= len(runs), "/crashes/runs does not add up")
    is_first = np.ones(rows, dtype=np.bool_)
    is_first[1:] = (np.diff(node) != 1) | (np.diff(when) != 0) | (counts[1:] != _REPEAT)
    is_alike = (
        (np.diff(fraction) == 0) & (np.diff(seed) == 0) & (counts[1:] == 0) & (counts[:-1] == 0)
    )
    is_first[1:] &= ~(is_alike & (np.diff(node) == 1) & (np.diff(when) == 0))
    firsts = is_first.nonzero()[0]
    heads = (column[firsts].tolist() for column in (node, when, fraction, seed, counts, ends))
    known: dict[object, Reach] = {}
    faults = []
    for *head, size in zip(*heads, np.diff(firsts, append=rows).tolist(), strict=True):
        first, round_number, share, its_seed, count, end = head
        require(count != _REPEAT, "/crashes/run_count repeats a list that is not there")
        listed = runs[end - count : end]
        key = listed.tobytes() if count else (share, its_seed)
        if key not in known:
            within("crashes/runs", listed.ravel(), 1, n + 1, ascending=True)
            known[key] = Reach(tuple(map(tuple, listed.tolist())), share, its_seed)
        faults.append(Fault(first, round_number, known[key], size))
    return compact(faults)
