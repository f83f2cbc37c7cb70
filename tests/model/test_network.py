import numpy as np
import pytest

from ftgr_mpi.model.network import Ports


@pytest.mark.parametrize("n", [2, 3, 16, 17, 100])
def test_ports_are_a_permutation_for_each_node(n):
    for receiver in (1, n):
        assert sorted(Ports(n, 0).at(receiver, np.arange(1, n + 1))) == list(range(n))


def test_ports_differ_by_node_and_by_seed():
    senders = np.arange(3, 50)
    numberings = {tuple(Ports(50, seed).at(node, senders)) for seed in (0, 1) for node in (1, 2)}
    assert len(numberings) == 4


@pytest.mark.parametrize("n", [2, 17, 100])
def test_the_node_behind_a_port_is_the_one_that_is_heard_on_it(n):
    receivers, senders = (~np.eye(n, dtype=bool)).nonzero() + np.array(1)
    ports = Ports(n, 3)
    assert np.array_equal(ports.behind(receivers, ports.at(receivers, senders)), senders)


def test_the_ports_of_a_seed_never_change():
    assert Ports(9, 5).at(4, np.arange(1, 10)).tolist() == [3, 7, 5, 0, 4, 6, 1, 8, 2]
