"""`self.random`: its outcomes are fixed by the seed, and follow the right distributions."""

import random
from collections import Counter
from itertools import permutations, product
from statistics import fmean

import pytest

from ftgr_mpi import Node, ProtocolError
from ftgr_mpi.model.draws import NodeRandom, SeededDraws


def test_the_draws_for_a_seed_never_change():
    with SeededDraws(seed=7).active():
        generator = NodeRandom(3)
        drawn = generator.randrange(1000), generator.sample("abcdef", 3), generator.random()
    assert drawn == (838, ["c", "e", "a"], 0.807689816376398)


def test_a_nodes_draws_do_not_depend_on_other_nodes():
    def draws_of_node_1(others):
        with SeededDraws(seed=0).active():
            return [[NodeRandom(v).getrandbits(40) for v in (*others, 1)] for _ in range(3)]

    alone, beside = draws_of_node_1([]), draws_of_node_1([2])
    assert [row[-1] for row in beside] == [row[0] for row in alone] != [row[0] for row in beside]


def test_it_has_the_methods_of_pythons_generator():
    methods = {name for name in dir(random.Random) if name.islower() and name[0] != "_"}
    assert methods - set(dir(NodeRandom)) == set()


def shuffled(generator):
    items = [1, 2, 3]
    generator.shuffle(items)
    return tuple(items)


@pytest.mark.parametrize(
    ("draw", "counts", "expected"),
    [
        (shuffled, (3, 2), list(permutations([1, 2, 3]))),
        (lambda g: tuple(g.sample("abcd", 2)), (4, 3), list(permutations("abcd", 2))),
        (lambda g: g.sample("ab", 1, counts=[2, 1])[0], (3,), list("aab")),
        (lambda g: g.choices("abc", [2, 0, 1])[0], (3,), list("aac")),
        (lambda g: g.randrange(10, 3, -3), (3,), [10, 7, 4]),
        (lambda g: g.randint(-1, 1), (3,), [-1, 0, 1]),
    ],
)
def test_every_result_of_a_discrete_method_is_equally_likely(draw, counts, expected):
    results = []
    for outcomes in product(*map(range, counts)):
        source = SeededDraws(0, {1: outcomes}, record=True)
        with source.active():
            results.append(draw(NodeRandom(1)))
        assert source.recorded == {1: list(outcomes)}
    assert Counter(results) == Counter(expected)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("uniform", (2, 5)),
        ("gauss", (3, 2)),
        ("lognormvariate", (0, 0.5)),
        ("expovariate", (4,)),
        ("paretovariate", (6,)),
        ("weibullvariate", (2, 3)),
        ("triangular", (1, 5, 2)),
        ("betavariate", (2, 5)),
        ("gammavariate", (2, 3)),
    ],
)
def test_a_continuous_method_has_the_mean_of_pythons(method, arguments):
    quantiles = [(k + 0.5) / 100 for k in range(100)]
    with SeededDraws(0, {1: quantiles}).active():
        ours = fmean(getattr(NodeRandom(1), method)(*arguments) for _ in quantiles)
    generator = random.Random(0)
    pythons = fmean(getattr(generator, method)(*arguments) for _ in range(20_000))
    assert ours == pytest.approx(pythons, rel=0.03)


def test_a_scripted_draw_that_does_not_fit_is_refused():
    with SeededDraws(0, {1: [2]}).active(), pytest.raises(ProtocolError, match=r"one of 0\.\.1"):
        NodeRandom(1).choice("ab")


def test_a_draw_outside_a_run_and_a_new_seed_are_refused():
    with pytest.raises(ProtocolError, match="during a run"):
        Node(1, 2, 0).random.random()
    with pytest.raises(ProtocolError, match=r"random\.Random"):
        Node(1, 2, 0).random.seed(1)
