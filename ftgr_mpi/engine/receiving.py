"""What the records that reach a rank mean: the load on its nodes, the cap, who heard what."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ftgr_mpi.base.arrays import Array, Bits, Flags, Ints
from ftgr_mpi.base.node_sets import Scattered, Span, count
from ftgr_mpi.engine.sender_groups import LINE, START, STOP, WEIGHT, SenderGroups
from ftgr_mpi.model.network import Network


class Incoming(NamedTuple):
    heaviest: Ints  # for each round, before any drop
    dropped: Ints
    covered: Ints  # for each line: weight times receivers, over its records that arrived whole
    thinned: dict[int, Bits]  # who got the rest of a line, where a crash or the cap cut it


def receive(
    records: Array,
    per_round: Ints,
    offsets: range,
    sender_groups: SenderGroups,
    span: Span,
    cap: int | None,
) -> Incoming:
    """Weigh a window's records. A node over its cap keeps the messages of the lowest senders."""
    line, start, stop, weight = records.T.astype(np.int64)
    row = np.arange(len(offsets)).repeat(per_round)
    offset, is_broadcast = row + offsets.start, sender_groups.is_broadcast[line]
    is_cut = is_broadcast & (offset == sender_groups.cut_at[line])
    weight[is_cut] = 0

    # The load is a step function over (round, node), with the rounds laid end to end.
    stride = span.size + 1
    origin = row * stride - span.start
    # No node writes to itself.
    home = ((offset == 0) & is_broadcast & ~is_cut & ~sender_groups.is_scattered[line]).nonzero()[0]
    own_start = np.maximum(sender_groups.start[line[home]], start[home])
    own_stop = np.minimum(sender_groups.stop[line[home]], stop[home])
    home, own_start, own_stop = (each[own_start < own_stop] for each in (home, own_start, own_stop))
    places, loads = _add_intervals(
        np.concatenate([start + origin, own_start + origin[home]]),
        np.concatenate([stop + origin, own_stop + origin[home]]),
        np.concatenate([weight, np.full(len(home), -1)]),
    )
    heaviest = np.zeros(len(offsets), dtype=np.int64)
    np.maximum.at(heaviest, places // stride, loads)

    thinned: dict[int, Bits] = {}
    uneven = defaultdict(list)  # by round: the records that need a look at each node
    for index in (is_cut | sender_groups.is_scattered[line]).nonzero()[0].tolist():
        uneven[row.item(index)].append(records[index].tolist())
    for at, chosen in uneven.items():
        low, high = places.searchsorted([at * stride, (at + 1) * stride])
        ends = np.concatenate([[0], places[low:high] - at * stride, [span.size]])
        load = np.concatenate([[0], loads[low:high]], dtype=np.int32).repeat(ends[1:] - ends[:-1])
        thinned |= _thin(chosen, sender_groups, span, load)
        heaviest[at] = load.max()

    dropped = np.zeros(len(offsets), dtype=np.int64)
    is_dropped = np.zeros(len(records), dtype=np.bool_)
    if cap is not None and heaviest.max() > cap:
        is_dropped = _over_the_cap(start + origin, weight, cap)
        np.add.at(dropped, row[is_dropped], weight[is_dropped])
    covered = np.zeros(len(sender_groups.batches), dtype=np.int64)
    np.add.at(covered, line, weight * (stop - start))
    if not is_broadcast.all():
        short = {
            *line[is_dropped].tolist(),
            *(i for i in sender_groups.faults if not sender_groups.is_broadcast[i]),
        }
        thinned |= _pack_by_line(line[~is_dropped], start[~is_dropped], sorted(short), span)
    return Incoming(heaviest, dropped, covered, thinned)


def audience(
    sender_groups: SenderGroups,
    line: int,
    covered: int,
    thinned: Bits | None,
    span: Span,
    network: Network,
) -> Bits | None:
    """Who heard a line that was cut short; None if that is everyone after all."""
    heard = span.nobody() if thinned is None else thinned
    senders, _, receivers, _ = sender_groups.batches[line]
    if receivers is not None:
        return heard
    if covered:  # its whole records began at its own group, and wrapped round the span's end
        start = senders.start - (senders.start - 1) % network.group_size
        start = start if start in span else span.start
        stop = start + covered // len(senders)
        heard = heard | span.pack_ranges([range(start, stop), range(stop - span.size)])
    return None if count(heard) == span.size else heard


def _add_intervals(starts: Ints, stops: Ints, weights: Ints) -> tuple[Ints, Ints]:
    """Where the sum changes, and to what. The cost does not depend on the intervals' lengths."""
    places = np.concatenate([starts, stops])
    order = places.argsort(kind="stable")
    places = places[order]
    is_last = places != np.concatenate([places[1:], [-1]])
    return places[is_last], np.concatenate([weights, -weights])[order].cumsum()[is_last]


def _thin(
    records: list[list[int]], sender_groups: SenderGroups, span: Span, load: Array
) -> dict[int, Bits]:
    """Whom crashing senders reach. The load gains that, and loses what nodes say to themselves."""
    thinned, sets = {}, []
    for record in records:
        line, part = record[LINE], Span(record[START], record[STOP])
        senders = sender_groups.batches[line].senders
        if isinstance(senders, Scattered):
            ours = senders.within(range(span.start, span.stop))
            load[ours.start - span.start :][: ours.span.size] -= ours.span.flags(ours.bits)
            continue
        thinned[line] = reached = sender_groups.faults[line].reach.within(part, senders.start)
        sets.append((part, reached, record[WEIGHT]))
        if (own := part.overlap(senders)).size:
            load[own.start - span.start :][: own.size] -= own.flags(reached[part.words_of(own)])
        if part.size < span.size:
            thinned[line] = span.nobody()
            thinned[line][span.words_of(part)] = reached
    span.add_up(load, sets)
    return thinned


def _over_the_cap(places: Ints, weights: Ints, cap: int) -> Flags:
    """Only messages to single receivers can overload a node. They come lowest sender first."""
    order = places.argsort(kind="stable")
    total = np.append(0, weights[order].cumsum())
    is_over = np.empty(len(places), dtype=np.bool_)
    is_over[order] = total[1:] - total[places[order].searchsorted(places[order])] > cap
    return is_over


def _pack_by_line(line: Ints, receivers: Ints, wanted: list[int], span: Span) -> dict[int, Bits]:
    if not wanted:
        return {}
    order = line.argsort(kind="stable")
    lows, highs = line[order].searchsorted(np.add(wanted, [[0], [1]]))
    ends = zip(wanted, lows, highs, strict=True)
    return {index: span.pack(receivers[order[low:high]]) for index, low, high in ends}
