"""Scattered senders stay one group, and their loads are still exact."""

import pytest

from ftgr_mpi.engine.sender_groups import SenderGroups
from ftgr_mpi.model.faults import NOBODY, Fault
from ftgr_mpi.model.messages import MessageBatch
from ftgr_mpi.model.network import Network
from tests.support.engine_cases import BUILT_IN
from tests.support.runs import Case, assert_same, message_by_message, on_the_engine
from tests.support.threads import on_threads
from tests.support.toys import Ping


def test_unheard_crashes_do_not_split_the_other_senders():
    batch = MessageBatch(range(1, 10_001), Ping(0))
    faults = [Fault(node, 1, NOBODY) for node in range(50, 10_001, 50)]
    assert SenderGroups([batch], faults, Network.of("ncc", 10_000)).size.tolist() == [9800]


@pytest.mark.parametrize("protocol", BUILT_IN)
@pytest.mark.parametrize("capacity", [None, 7])
def test_the_loads_of_scattered_senders_are_those_of_single_messages(protocol, capacity):
    # Every pacing group loses a node, and only one is left in the first, so no load is the cap.
    gone = {*range(2, 8), *range(9, 67, 3)}
    crashes = [(node, 1, "none") for node in gone] + [(8, 2, "50%"), (64, 14, "all")]
    case = Case([1] * 66, crashes, "ncc" if capacity else "cc", capacity, protocol=protocol)
    assert_same(
        on_threads(2, lambda world: on_the_engine(case, world))[0], message_by_message(case)
    )
