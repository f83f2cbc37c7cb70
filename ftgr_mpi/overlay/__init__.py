"""From degrees to a graph, or to the reason that there is none.

Nodes here are positions 0, 1, ... in the degree array.
"""
