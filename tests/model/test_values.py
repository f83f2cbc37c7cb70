"""What a message field or a decision may hold, and its forms on the wire and in files."""

import json
from collections import Counter
from enum import Enum, Flag, IntEnum, StrEnum, auto
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftgr_mpi import ProtocolError
from ftgr_mpi.model import values


class Colour(Enum):
    RED = "red"
    BLUE = "blue"


class Level(IntEnum):
    LOW = -1
    HIGH = 300


class Name(StrEnum):
    ONE = "one"


class Rights(Flag):
    READ = auto()
    WRITE = auto()


class Ballot(NamedTuple):
    round: int
    owner: object


MEMBERS = [*Colour, *Level, *Name, Rights(0), Rights.READ, Rights.READ | Rights.WRITE]
SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.sampled_from(MEMBERS)
    | st.text(max_size=2)
)
KEYS = st.recursive(
    SCALARS,
    lambda inner: st.tuples(inner, inner) | st.frozensets(inner) | st.builds(Ballot, inner, inner),
    max_leaves=4,
)
VALUES = st.recursive(
    KEYS, lambda inner: st.lists(inner).map(tuple) | st.dictionaries(KEYS, inner), max_leaves=4
)


def typed(value):
    """A value with the type of each of its parts, since True == 1 == Level(1)."""
    if isinstance(value, dict):
        return dict, [(typed(key), typed(part)) for key, part in value.items()]
    if isinstance(value, frozenset):
        return frozenset, sorted(repr(typed(member)) for member in value)
    return type(value), list(map(typed, value)) if isinstance(value, tuple) else value


@settings(max_examples=40)
@given(VALUES)
def test_a_value_arrives_and_is_stored_with_its_types(value):
    checked = values.plain(value, texts=True)
    numbers = iter([*values.encode(checked), 77])
    assert typed(values.decode(numbers, values.ClassFinder())) == typed(checked) == typed(value)
    assert list(numbers) == [77]
    stored = values.canonical(checked)
    assert values.canonical(values.from_json(json.loads(stored))) == stored


def test_a_frozenset_iterates_alike_whether_or_not_it_crossed_ranks():
    checked = values.plain(frozenset([16, 8, 0]))  # these collide in a small hash table
    arrived = values.decode(iter(values.encode(checked)), values.ClassFinder())
    assert list(arrived) == list(checked) == list(values.plain(frozenset([0, 8, 16])))


def test_values_that_differ_in_type_are_stored_differently():
    alike = [1, True, "1", (1,), frozenset({1}), {1: 1}, (1, 1), Ballot(1, 1), None, 0, False]
    assert len(set(map(values.canonical, alike))) == len(alike)


def test_a_stored_enum_member_equals_the_real_one():
    stored = values.from_json(values.to_json((Colour.RED, Level.LOW)))
    assert (Colour.RED, Level.LOW) == stored != (Colour.BLUE, Level.LOW)


@pytest.mark.parametrize("member", MEMBERS)
def test_a_stored_set_or_dictionary_of_enum_members_equals_the_real_one(member):
    value = frozenset({member}), {member: 1}
    assert values.from_json(json.loads(values.canonical(value))) == value


def test_a_nested_value_is_shown_alike_before_and_after_it_is_stored():
    sets = frozenset({frozenset({10}), frozenset({8, 0})})
    value = (Ballot(Level.LOW, {"b": sets, "a": (Colour.RED,)}), {(10, 1): None, (2, 1): "x"})
    text = (
        "(Ballot(round=Level.LOW, owner={'a': (Colour.RED,), 'b': {{0, 8}, {10}}}), "
        "{(2, 1): 'x', (10, 1): None})"
    )
    assert values.shown(value) == values.shown(values.from_json(values.to_json(value))) == text


def test_a_state_that_holds_itself_is_shown():
    state = [Colour.RED]
    state.append(state)
    assert values.shown(state) == "[Colour.RED, ...]"


def test_numpy_values_become_pythons():
    assert typed(values.plain((np.True_, np.uint8(3)))) == typed((True, 3))


def test_a_copy_shares_no_dictionary():
    original = Ballot(1, ({2: {3: 4}},))
    copy = values.fresh_copy(original)
    copy.owner[0][2].clear()
    assert (original.owner, values.has_dictionary(original)) == (({2: {3: 4}},), True)
    assert not values.has_dictionary(Ballot(1, (frozenset({2}), None)))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (Level.HIGH, 3),
        (Colour.BLUE, 1),
        (-8, 1),
        (-9, 2),
        (frozenset({1, 16}), 3),
        ({1: None, 2: (3, 4)}, 5),
        (((), ((),), frozenset()), 3),
    ],
)
def test_the_cost_in_words(value, words):
    assert values.count_words(value, word=4) == words


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        ({1: [2]}, r"use tuple\("),
        ({2}, r"use frozenset\("),
        ("yes", "Enum"),
        (0.5, "scale and round"),
        (np.arange(3), r"use tuple\("),
        (Counter([1]), r"use dict\("),
        ((1, 2**63), "split it"),
        (10**5000, "split it"),
        (object(), "use None, a bool"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_refused_gets_a_remedy(value, remedy):
    with pytest.raises(ProtocolError, match=remedy):
        values.plain(value)


def test_a_dictionary_that_holds_itself_is_refused():
    loop = {}
    loop[1] = loop
    with pytest.raises(ProtocolError, match="nested more than 32 deep"):
        values.plain(loop)


@pytest.mark.parametrize(
    "data", [0.5, {}, {"set": [{"dict": []}]}, {"dict": [[1]]}, {"tuple": "a b", "fields": {}}]
)
def test_a_damaged_stored_value_is_refused(data):
    with pytest.raises(ValueError):
        values.from_json(data)
