"""How many messages a step's broadcasts put on a rank's senders and receivers, in each round.

All of it follows from how many nodes of each pacing group are sending. In a *full round*, a sender
writes to every node of the pacing group that it visits, except to itself. A sender's rounds are
full until the round in which it crashes. In that *last round* it reaches only some of those nodes.

A *cell* is the part of one sender group that lies in one pacing group; see `SenderGroups`.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits, Flags, Ints
from ftgr_mpi.base.node_sets import Scattered, Span, count
from ftgr_mpi.engine.sender_groups import SenderGroups
from ftgr_mpi.engine.status import BITS, MAX_SENT, MESSAGES, TRAFFIC_WIDTH
from ftgr_mpi.model.messages import Codec
from ftgr_mpi.model.network import Network


class LastRound(NamedTuple):
    """What a crashing sender group does to some nodes in its last round."""

    visited: Span  # those of them that it would have written to
    reached: Bits  # those that it does reach, packed by `visited`


def last_round(groups: SenderGroups, group: int, nodes: Span, network: Network) -> LastRound:
    """What a crashing sender group does to `nodes` in its last round."""
    sender = groups.start.item(group)
    visited = nodes.overlap(network.visited(sender, groups.crash_offset.item(group)))
    return LastRound(visited, groups.faults[group].reach.within(visited, sender))


def count_sent(groups: SenderGroups, span: Span, network: Network, codec: Codec) -> Ints:
    """What a span sends in each round, as traffic figures. Those about receiving are left at 0."""
    traffic = np.zeros((network.rounds_per_step, TRAFFIC_WIDTH), dtype=np.int64)
    is_own = groups.within(span)
    own = is_own.nonzero()[0].tolist()
    if not own:
        return traffic
    message_bits = np.zeros(len(is_own), dtype=np.int64)
    message_bits[own] = [codec.bits(codec.words(groups.batches[group].message)) for group in own]

    senders = groups.cell_size * is_own[groups.cell_group]
    traffic[:, MESSAGES], traffic[:, MAX_SENT] = _sent_in_full_rounds(groups, senders, network)
    weights = senders * message_bits[groups.cell_group]
    traffic[:, BITS], _ = _sent_in_full_rounds(groups, weights, network)

    for group in groups.faults.keys() & own:
        crashing = groups.batches[group].senders
        visited, reached = last_round(groups, group, Span(1, network.n + 1), network)
        receivers = count(reached)
        to_themselves = visited.count_in(reached, range(crashing.start, crashing.stop))
        messages = len(crashing) * receivers - to_themselves
        figures = traffic[groups.crash_offset[group]]
        figures[MESSAGES] += messages
        figures[BITS] += messages * message_bits[group]
        most = receivers - (to_themselves == len(crashing))
        figures[MAX_SENT] = max(figures[MAX_SENT], most)
    return traffic


def _sent_in_full_rounds(
    groups: SenderGroups, senders: Ints, network: Network
) -> tuple[Ints, Ints]:
    """For each round: how many messages some senders send, and the most that one of them sends.

    `senders[c]` says how many times the senders of cell c count. The first result stands for this:

        for each cell, and each offset below its crash_offset:
            visited = the size of pacing group (cell_pacing + offset) mod G
            messages[offset] += senders[cell] * (visited - (1 if offset == 0 else 0))

    It needs no such loop, because every pacing group but the last has the same size.
    """
    rounds, size = network.rounds_per_step, network.group_size
    shortfall = rounds * size - network.n  # how much smaller the last pacing group is
    crash_offset = groups.crash_offset[groups.cell_group]
    sending = senders.sum() - _add_up(crash_offset, senders, rounds + 1).cumsum()[:rounds]
    at_last_pacing = rounds - 1 - groups.cell_pacing  # the offset at which a cell visits it
    to_last_pacing = _add_up(at_last_pacing, senders * (at_last_pacing < crash_offset), rounds)

    messages = sending * size - to_last_pacing * shortfall
    most = size - shortfall * (sending == to_last_pacing)
    messages[0] -= sending[0]  # in the first round, each sender visits its own pacing group
    most[0] -= 1
    return messages, most * (sending > 0)


def most_received(
    groups: SenderGroups, span: Span, last_rounds: Mapping[int, LastRound], network: Network
) -> Ints:
    """For each round of the step, the most broadcast messages that a node of the span receives.

    `last_rounds` has what each crashing group does to the span.
    """
    rounds = network.rounds_per_step
    most = np.zeros(rounds, dtype=np.int64)
    if not span.size:
        return most
    crashing_at = defaultdict(list)
    for group in groups.faults:
        crashing_at[groups.crash_offset.item(group)].append(group)

    # sending[a] counts the nodes of pacing group a for which the round is a full one. A node of
    # pacing group b gets a message from sending[(b - offset) mod G] of them. `sending` changes
    # only when senders crash, so the rounds between two crashes are worked out together.
    sending = _add_up(groups.cell_pacing, groups.cell_size, rounds)
    first, last = network.group_of(span.start), network.group_of(span.stop - 1)
    for offset, next_offset in pairwise(sorted({0, *crashing_at, rounds})):
        for group in crashing_at[offset]:
            sending[groups.first_pacing[group]] -= groups.size[group]
        # In one round, the span's `width` pacing groups are visited by `width` consecutive ones.
        # Those lie one lower in each later round. So `visitors` has their sending counts for all
        # these rounds: its last `width` entries for the first round, and its first for the last.
        visitors = sending.take(np.arange(first - next_offset + 1, last - offset + 1), mode="wrap")
        width = last - first + 1
        most[offset:next_offset] = _sliding_maximum(visitors, width)[::-1]

        crashing = {
            group: last_rounds[group]
            for group in crashing_at[offset]
            if last_rounds[group].visited.size
        }
        if crashing:
            loads = _load_of_each_node(groups, span, visitors[-width:], offset, crashing, network)
            most[offset] = loads.max()
        elif offset == 0:
            most[0] = (visitors[-width:] - _all_are_sending(groups, span, network)).max()
    return most


def _all_are_sending(groups: SenderGroups, span: Span, network: Network) -> Flags:
    """For each pacing group in a span: whether all its nodes there have a full first round.

    No node writes to itself, so each of them then receives one message fewer.
    """
    is_counted = groups.within(span) & (groups.crash_offset > 0)
    senders = groups.cell_size * is_counted[groups.cell_group]
    by_pacing = _add_up(groups.cell_pacing, senders, network.rounds_per_step)
    sizes = _pacing_sizes(span, network)
    all_are_sending: Flags = by_pacing[network.group_of(span.start) :][: len(sizes)] == sizes
    return all_are_sending


def _load_of_each_node(
    groups: SenderGroups,
    span: Span,
    visitors: Ints,
    offset: int,
    crashing: Mapping[int, LastRound],
    network: Network,
) -> Array:
    """How many messages each node of a span receives, in a round in which some groups crash.

    `visitors` counts the senders with a full round that visit each pacing group of the span, and
    `crashing` has the groups whose last round it is.
    """
    loads = visitors.astype(np.int32).repeat(_pacing_sizes(span, network))
    span.add_up(loads, ((*crashing[group], groups.size.item(group)) for group in crashing))
    if offset > 0:
        return loads
    # Take back the messages that this has counted from nodes to themselves.
    for group in groups.within(span).nonzero()[0].tolist():
        senders = groups.batches[group].senders
        own = Span(senders.start, senders.stop)
        own_loads = loads[own.start - span.start : own.stop - span.start]
        if group in crashing:
            visited, reached = crashing[group]
            own_loads -= own.flags(reached[visited.words_of(own)])
        else:
            own_loads -= own.flags(senders.bits) if isinstance(senders, Scattered) else 1
    return loads


def received_by(groups: SenderGroups, receivers: Ints, offsets: Ints, network: Network) -> Ints:
    """How many broadcast messages receivers[i] gets in the round offsets[i] rounds into the step.

    This serves steps that also have addressed messages, whose loads must be added to these.
    """
    rounds = network.rounds_per_step
    survives = groups.crash_offset == rounds
    sending = _add_up(groups.cell_pacing, groups.cell_size * survives[groups.cell_group], rounds)
    loads: Ints = sending[(network.group_of(receivers) - offsets) % rounds]
    surviving = (groups.batches[group].senders for group in survives.nonzero()[0].tolist())
    is_sender = np.isin(receivers, np.fromiter(chain.from_iterable(surviving), dtype=np.int64))
    loads -= is_sender & (offsets == 0)

    for group, fault in groups.faults.items():
        senders = groups.batches[group].senders
        is_visited = network.offset(senders.start, receivers) == offsets
        is_reached = is_visited & fault.lets_out(senders.start, receivers, offsets, network)
        is_sender = (senders.start <= receivers) & (receivers < senders.stop)
        loads += is_reached * (len(senders) - is_sender)
    return loads


def _pacing_sizes(span: Span, network: Network) -> Ints:
    """How many nodes a span has in each of the pacing groups that it overlaps."""
    first, last = network.group_of(span.start), network.group_of(span.stop - 1)
    borders = np.arange(first, last + 2) * network.group_size + 1
    borders[0], borders[-1] = span.start, span.stop
    return borders[1:] - borders[:-1]


def _add_up(places: Ints, amounts: Ints, length: int) -> Ints:
    """totals[p] is the sum of the amounts whose place is p. `np.bincount` would round them."""
    totals = np.zeros(length, dtype=np.int64)
    np.add.at(totals, places, amounts)
    return totals


def _sliding_maximum(values: Ints, width: int) -> Ints:
    """The largest of every `width` consecutive values, found by doubling the width.

    >>> _sliding_maximum(np.array([1, 5, 2, 0, 3]), 3).tolist()
    [5, 5, 3]
    """
    covered = 1  # values[i] is the largest of this many of the given ones, from i on
    while covered < width:
        shift = min(covered, width - covered)
        values = np.maximum(values[:-shift], values[shift:])
        covered += shift
    return values
