"""The way from one layer of states to the next.

Once the crashing nodes are chosen, the receivers are independent. So a state's successors are the
product of each receiver's few different outcomes, not of each crashing node's 2^(n-1) audiences.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Ints
from ftgr_mpi.base.errors import Interrupted, ProtocolError, UncheckableError
from ftgr_mpi.checking.layers import Layer, Places, classes, merge, subsets
from ftgr_mpi.checking.node_states import CRASHED, Inbox, Stepper, StepStates
from ftgr_mpi.model.faults import Fault, Reach

_BATCH = 2**19  # successors that are made at once
_LOW = 2**32 - 1  # two numbers share an integer, so that one comparison orders both


class NodeFailedError(Exception):
    """A node raised an exception or broke a rule of the network, after the crashes in `faults`."""

    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults


class Outcomes(NamedTuple):
    """The different ways that a step can end for one node, from each of some states."""

    starts: Ints  # by state: where its ways begin in the two tables below
    counts: Ints
    states: Array
    heard: Ints  # the most messages with which it can end so


class Receiver:
    """One node across a layer. Its situation is its state and the messages meant for it."""

    def __init__(self, stepper: Stepper, layer: Layer, place: int, live: Ints) -> None:
        self._stepper, self._layer, self._place = stepper, layer, place
        self.following = StepStates()
        own, inboxes = layer.states[place, live], layer.inboxes(place, live)
        firsts, self._situations = classes([own, *inboxes])
        self._own, self._inboxes, self._examples = own[firsts], inboxes[:, firsts], live[firsts]
        self._after: dict[Places, Array] = {}  # by who is missed: each situation's next state

    def outcomes(self, chosen: Ints, crashing: Places) -> Outcomes:
        """`chosen` indexes the live states."""
        is_met = np.bincount(self._situations[chosen]) > 0
        situations, which = np.flatnonzero(is_met), is_met.cumsum()[self._situations[chosen]] - 1
        is_sent = self._inboxes[:, situations] > 0
        all_sent, size = is_sent.sum(axis=0), len(situations)
        if self._place in crashing:  # messages to it change nothing, so the costliest run has them
            return Outcomes(which, np.ones_like(which), np.full(size, CRASHED), all_sent)
        ways = subsets(crashing, len(crashing))
        missed = [tuple(j for j in crashing if j not in heard) for heard in ways]
        states = np.concatenate([self._states_after(situations, each) for each in missed])
        counts = np.concatenate([all_sent - is_sent[list(each)].sum(axis=0) for each in missed])
        way, owners = np.divmod(np.arange(len(states)), size)
        kept, ranks, heard = merge([owners, states], owners * len(missed) + way, counts)
        order = ranks.argsort()
        sizes = np.bincount(owners[kept])
        starts = sizes.cumsum() - sizes
        return Outcomes(starts[which], sizes[which], states[kept[order]], heard[order])

    def _states_after(self, situations: Ints, missed: Places) -> Array:
        if missed not in self._after:
            self._after[missed] = np.where(self._own == CRASHED, CRASHED, -1).astype(np.int32)
        table = self._after[missed]
        if len(new := situations[table[situations] < 0]):
            inboxes = self._inboxes[:, new]
            inboxes[list(missed)] = 0
            known = self.following.arrivals.get
            pairs = zip(self._own[new].tolist(), zip(*inboxes.tolist(), strict=True), strict=True)
            table[new] = [
                known(pair) or self._step(*pair, situation, missed)
                for pair, situation in zip(pairs, new.tolist(), strict=True)
            ]
        return table[situations]

    def _step(self, own: int, inbox: Inbox, situation: int, missed: Places) -> int:
        layer, number = self._layer, self._place + 1
        try:
            new = self._stepper.after(layer.tables[self._place][own], number, inbox, self.following)
        except (Interrupted, UncheckableError):
            raise
        except ProtocolError:
            faults = layer.schedule(self._examples[situation])
            others = Reach.of_nodes({*range(1, len(inbox) + 1)} - {number})
            faults += [Fault(j + 1, layer.step, others) for j in missed]
            raise NodeFailedError(faults) from None
        self.following.arrivals[own, inbox] = new
        return new


class Frontier:
    """The next layer, as it is gathered from the live states of one."""

    def __init__(self, stepper: Stepper, layer: Layer, live: Ints, room: int) -> None:
        self._layer, self._live, self._room = layer, live, room
        self._receivers = [Receiver(stepper, layer, j, live) for j in range(len(layer.tables))]
        self._made = np.zeros(len(live), dtype=np.int64)  # successors so far, of each
        self._batches: list[tuple[Array, Ints, Ints]] = []  # states, ranks and merits
        self._unmerged = 0
        self.size = 0  # at least

    def add(self, chosen: Ints, crashing: Places) -> Iterator[None]:
        """Add the successors under these crashes, pausing now and then. It stops when full."""
        outcomes = []
        for receiver in self._receivers:
            outcomes.append(receiver.outcomes(chosen, crashing))
            yield
        products = np.prod([each.counts for each in outcomes], axis=0, dtype=np.float64)
        if products.max() > self._room:
            self.size = self._room + 1
            return
        sizes = products.astype(np.int64)
        cuts = np.flatnonzero(np.diff(sizes.cumsum() // _BATCH, prepend=-1))
        for start, stop in pairwise([*cuts, len(chosen)]):
            self._multiply(chosen, outcomes, sizes, np.arange(start, stop))
            if self._unmerged > min(max(_BATCH, 2 * self.size), self._room):
                self._merge()
            yield

    def finish(self) -> Layer:
        self._merge()
        ((states, ranks, merits),) = self._batches
        order, layer = ranks.argsort(), self._layer
        tables = [receiver.following for receiver in self._receivers]
        messages, parents = merits[order] >> 32, self._live[_LOW - (merits[order] & _LOW)]
        return Layer(layer.step + 1, tables, states[:, order], messages, parents, layer)

    def _multiply(self, chosen: Ints, outcomes: list[Outcomes], sizes: Ints, part: Ints) -> None:
        sizes = sizes[part]
        rows = np.repeat(part, sizes)
        ordinals = np.arange(len(rows)) - np.repeat(sizes.cumsum() - sizes, sizes)
        parents, digits = chosen[rows], ordinals
        messages = self._layer.messages[self._live[parents]]
        states = np.empty((len(outcomes), len(rows)), dtype=np.int32)
        for place, each in reversed(list(enumerate(outcomes))):
            ways = each.starts[rows]
            if each.counts.max() > 1:
                digits, digit = np.divmod(digits, each.counts[rows])
                ways += digit
            states[place] = each.states[ways]
            messages += each.heard[ways]
        ranks = (parents << 32) + self._made[parents] + ordinals
        self._made[chosen[part]] += sizes
        kept, ranks, merits = merge(states, ranks, messages << 32 | _LOW - parents)
        self._batches.append((states[:, kept], ranks, merits))
        self._unmerged += len(kept)

    def _merge(self) -> None:
        states, ranks, merits = map(np.hstack, zip(*self._batches, strict=True))
        kept, ranks, merits = merge(states, ranks, merits)
        self._batches, self._unmerged, self.size = [(states[:, kept], ranks, merits)], 0, len(kept)
