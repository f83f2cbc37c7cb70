"""Tests of the engine that run on one process and on several ranks alike, given a `world`."""

import numpy as np
import pytest

from ftgr_mpi import ProtocolError
from ftgr_mpi.crashes.faults import Fault, Reach
from ftgr_mpi.engine import loop
from ftgr_mpi.network.models import Network
from ftgr_mpi.network.ports import Ports
from tests.support.runs import Case, assert_forms_agree
from tests.support.toys import Shout, shout


class EngineCases:
    @pytest.mark.parametrize("capacity", [None, 1, 3, 7])
    def test_another_protocol_runs_unchanged(self, world, capacity):
        heard, windows, _ = shout(world, Network(7, capacity), Shout())
        assert heard == {j: [i for i in range(1, 8) if i != j] for j in range(1, 8)}
        assert sum(w.sums[:, loop.MESSAGES].sum() for w in windows) == 42

    def test_an_overloaded_node_keeps_the_lowest_senders(self, world):
        heard, (window,), _ = shout(world, Network(9, 3), Shout(to=lambda node: (2, 3)))
        assert heard == {node: [] for node in range(1, 10)} | {2: [1, 3, 4]}
        assert window.sums[:, loop.MESSAGES].tolist() == [8, 0, 0]
        assert window.sums[:, loop.DROPPED].tolist() == [5, 0, 0]
        assert window.peaks[:, loop.RECEIVED].tolist() == [8, 0, 0]

    def test_a_message_lost_in_a_crash_takes_no_room(self, world):
        crash = Fault(1, 1, Reach.of_nodes([6]))
        heard, (window,), _ = shout(world, Network(9, 2), Shout(to=lambda node: (5, 7)), [crash])
        assert (heard[5], heard[6]) == ([2, 3], [1, 2])
        assert window.sums[0, loop.DROPPED] == (7 - 2) + (8 - 2)

    def test_sending_over_the_cap_names_node_and_round(self, world):
        greedy = Shout(to=lambda node: (1, 5) if node == 8 else (1, 1))
        with pytest.raises(ProtocolError, match=r"node 8 in round 1: sends 4 .* cap of 3"):
            shout(world, Network(9, 3), greedy)

    @pytest.mark.parametrize(("words", "word"), [(4, 8), (1, 6)])
    def test_a_message_over_the_bit_budget_is_refused(self, world, words, word):
        with pytest.raises(ProtocolError, match=r"node 1 in round 1: .* budget"):
            shout(world, Network(5), Shout(words=words), word=word)

    def test_kt0_withholds_the_sender(self, world):
        _, _, block = shout(world, Network(20), Shout(), ports=Ports(20, seed=1))
        origins = (block.inbox.payloads[:, 1] - 100).tolist()
        ports = block.inbox.ports(block.span.start)
        assert block.inbox.senders is None
        assert block.inbox.payloads.base is None
        assert origins != sorted(origins)
        assert sorted(ports) == list(range(20))
        assert np.array_equal(ports, Ports(20, seed=1).at(block.span.start, np.array(origins)))

    def test_kt0_cannot_address_a_node(self, world):
        with pytest.raises(ProtocolError, match="KT0"):
            shout(world, Network(5), Shout(to=lambda node: (1, 2)), ports=Ports(5, 0))

    @pytest.mark.parametrize(
        ("n", "capacity"), [(1, None), (2, None), (2, 2), (7, 3), (5, 1), (5, 5), (5, 99)]
    )
    def test_ncc_corners(self, world, n, capacity):
        crashes = [{"node": n, "round": 1, "reaches": [n - 1]}] if n > 1 else []
        assert_forms_agree(Case([1] * n, crashes, "ncc", capacity), world)

    @pytest.mark.parametrize("records", [1, 300])
    @pytest.mark.parametrize("model", ["cc", "ncc"])
    def test_blocks_of_several_words_in_windows_of_any_length(
        self, world, model, records, monkeypatch
    ):
        monkeypatch.setattr(loop, "WINDOW_RECORDS", records)
        length = 1 if model == "cc" else 3
        sample = {"fraction": 0.5, "seed": 3}
        plan = {64: 1, 129: 1, 65: length, 140: length + 1, 1: 3 * length, 2: 6 * length}
        crashes = [{"node": node, "round": when, "reaches": sample} for node, when in plan.items()]
        assert_forms_agree(Case([3] * 140, crashes, model, 50 if model == "ncc" else None), world)
