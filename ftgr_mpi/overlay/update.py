"""The overlay of new degrees, made from an earlier overlay with few changes."""

from typing import NamedTuple

from ftgr_mpi.base.arrays import Array, Edges


class PreviousOverlay(NamedTuple):
    """What an earlier overlay says about the n nodes of a run. Nodes are positions 0..n-1."""

    edges: Edges  # those between two of the n nodes; the lower end is first, and rows are sorted
    degrees: Array  # each node's edges then, counting those to nodes that have left; 0 if it is new
