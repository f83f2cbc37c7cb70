"""What every protocol's model has: synchronous steps, crashes, and the theorems to be proved.

A model is a class whose methods each return one formula. A decorator says what kind of statement
that is, the method's name is its name, and the docstring says it in words. Their order matters: the
proof of an invariant or a theorem may use those that are written before it.

A *state* lies between two steps. A statement about one state takes `now`. A statement about a step
takes the states `old` and `new` around it, and `step`, which describes its messages.
"""

from enum import Enum, auto
from typing import ClassVar

from z3 import And, Implies, Not

from tests.proving.logic import (
    Bool,
    Degree,
    Int,
    Node,
    NodeSet,
    Symbols,
    exists,
    for_all,
    is_subset,
    member,
    n,
    size,
    size_is_in_range,
    true_degree,
)


class Kind(Enum):
    FACT = auto()  # assumed of every state, whatever the protocol does, and so trusted
    STEP_FACT = auto()  # assumed of every step, whatever the protocol does
    START = auto()  # describes the state before step 1
    RULE = auto()  # describes a step
    INVARIANT = auto()  # proved of every state, by induction over the steps
    THEOREM = auto()  # proved from the invariants


def _marker(kind):
    def mark(method):
        method.kind = kind
        return method

    return mark


fact, step_fact, start, rule, invariant, theorem = map(_marker, Kind)
ABOUT_A_STEP = (Kind.STEP_FACT, Kind.RULE)


def is_alive(now, p):
    """Node p has not crashed. It may have halted."""
    return member(p, now.alive)


def has_halted(now, p):
    return And(is_alive(now, p), now.halted(p))


def is_running(now, p):
    return And(is_alive(now, p), Not(now.halted(p)))


def completes(old, new, p):
    """Node p takes part in the step and does not crash in it, so it speaks to all and hears."""
    return And(is_running(old, p), is_alive(new, p))


def crashes(now):
    """f: how many nodes have crashed so far."""
    return n - size(now.alive)


class Model:
    """A protocol in the Congested Clique, in which every message is a broadcast.

    A subclass adds its own unknowns and statements, and gives its bounds.
    """

    shared_state: ClassVar = {
        "step": [Int],  # the number of the next step, from 1
        "alive": [NodeSet],
        "broadcasts": [Int],  # begun so far
        "messages": [Int],  # sent so far
    }
    node_state: ClassVar = {
        "halted": [Bool],
        "decided": [Node, Bool],  # whether that node is in this node's D'
        "decided_degree": [Node, Degree],
    }
    step_unknowns: ClassVar = {
        "speakers": [NodeSet],
        "hears": [Node, Node, Bool],  # whether the first node gets the second one's message
    }

    def __init__(self):
        self.old = Symbols("old", self.shared_state, self.node_state)
        self.new = Symbols("new", self.shared_state, self.node_state)
        self.step = Symbols("step", self.step_unknowns)

    def most_steps(self, f):
        raise NotImplementedError

    def most_messages(self, f):
        raise NotImplementedError

    def statements(self, kind, now=None):
        """The formulas of one kind by name, in the order in which they are written.

        Those about one state speak of `now`, which is `self.old` unless it is given.
        """
        about = (self.old, self.new, self.step) if kind in ABOUT_A_STEP else (now or self.old,)
        return {name: method(*about) for name, method in self.methods(kind).items()}

    def methods(self, kind):
        """The methods that give the statements of one kind, by the statements' names."""
        names = [name for base in reversed(type(self).__mro__) for name in vars(base)]
        methods = {name.replace("_", "-"): getattr(self, name) for name in names}
        return {name: each for name, each in methods.items() if getattr(each, "kind", None) is kind}

    # The network

    @fact
    def there_are_n_nodes(self, now):
        """There is at least one node, and at most n are alive."""
        return And(n >= 1, size_is_in_range(now.alive))

    @step_fact
    def at_most_n_speak(self, old, new, step):
        """The speakers are some of the n nodes."""
        return size_is_in_range(step.speakers)

    @start
    def all_run(self, now):
        """Before step 1 every node runs, and nothing has been sent."""
        return And(
            now.step == 1,
            crashes(now) == 0,
            now.broadcasts == 0,
            now.messages == 0,
            for_all(lambda p: is_running(now, p)),
        )

    @rule
    def clock(self, old, new, step):
        """There is another step as long as some node runs."""
        return And(exists(lambda p: is_running(old, p)), new.step == old.step + 1)

    @rule
    def crashing(self, old, new, step):
        """Any running nodes may crash in a step. None comes back."""
        return is_subset(new.alive, old.alive)

    @rule
    def halting_is_final(self, old, new, step):
        """A node that has halted keeps its D', and can no longer crash."""

        def stays(p, s):
            return And(
                has_halted(new, p),
                new.decided(p, s) == old.decided(p, s),
                Implies(old.decided(p, s), new.decided_degree(p, s) == old.decided_degree(p, s)),
            )

        return for_all(lambda p, s: Implies(has_halted(old, p), stays(p, s)))

    @rule
    def delivery(self, old, new, step):
        """A speaker reaches all the others, or any subset of them if it crashes in the step."""

        def link(p, q):
            is_addressed = And(p != q, member(q, step.speakers))
            return And(
                Implies(step.hears(p, q), is_addressed),
                Implies(And(is_addressed, is_alive(new, q)), step.hears(p, q)),
            )

        return for_all(lambda p, q: Implies(completes(old, new, p), link(p, q)))

    @rule
    def accounting(self, old, new, step):
        """Each speaker begins one broadcast, of at most n - 1 messages."""
        return And(
            new.broadcasts == old.broadcasts + size(step.speakers),
            new.messages <= old.messages + size(step.speakers) * (n - 1),
        )

    @invariant
    def messages_per_broadcast(self, now):
        """There have been at most n - 1 messages for each broadcast."""
        return now.messages <= now.broadcasts * (n - 1)

    # The theorems

    @theorem
    def agreement(self, now):
        """All nodes that have halted hold the same D'."""

        def agree(p, q, s):
            return And(
                now.decided(p, s) == now.decided(q, s),
                Implies(now.decided(p, s), now.decided_degree(p, s) == now.decided_degree(q, s)),
            )

        return for_all(
            lambda p, q, s: Implies(And(has_halted(now, p), has_halted(now, q)), agree(p, q, s))
        )

    @theorem
    def validity(self, now):
        """D' lacks only crashed nodes, and has the true degrees."""

        def is_valid(p, s):
            return And(
                Implies(is_alive(now, s), now.decided(p, s)),
                Implies(now.decided(p, s), now.decided_degree(p, s) == true_degree(s)),
            )

        return for_all(lambda p, s: Implies(has_halted(now, p), is_valid(p, s)))

    @theorem
    def termination(self, now):
        """No node still runs after the last step that the bound allows."""
        in_time = now.step <= self.most_steps(crashes(now))
        return for_all(lambda p: Implies(is_running(now, p), in_time))

    @theorem
    def round_bound(self, now):
        """At most {steps} steps."""
        return now.step - 1 <= self.most_steps(crashes(now))

    @theorem
    def message_bound(self, now):
        """At most {messages} messages."""
        return now.messages <= self.most_messages(crashes(now))
