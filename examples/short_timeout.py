"""The paper's protocol, in which node j waits 2(j-i) steps after hearing node i, not 3(j-i)."""

from ftgr_mpi import Bound, load_protocol


class ShortTimeout(load_protocol("paper")):
    patience = 2
    most_steps = Bound("max(4, 4f+3)", lambda n, f: max(4, 4 * f + 3))
