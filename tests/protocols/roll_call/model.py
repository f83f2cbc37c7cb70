"""Roll call as formulas, with the invariants that prove it right for every n.

The rules follow ftgr_mpi/protocols/roll_call/node.py, and docs/roll-call.md gives the same proof in
words. Throughout, p and q are nodes, and k is the size of a roll.
"""

from z3 import And, If, Implies, Not, Or

from tests.proving.logic import (
    Bool,
    Degree,
    Int,
    Node,
    NodeSet,
    exists,
    for_all,
    for_all_sets,
    for_all_sizes,
    is_subset,
    member,
    n,
    one_if,
    size,
    subset_is_smaller,
    true_degree,
)
from tests.proving.model import (
    Model,
    completes,
    crashes,
    fact,
    has_halted,
    invariant,
    is_alive,
    is_running,
    rule,
    start,
    theorem,
)


def is_counting(now, p):
    return And(is_running(now, p), Not(now.closing(p)))


def is_closing(now, p):
    """Node p is about to say close, or has said it and halted."""
    return And(is_alive(now, p), now.closing(p))


def chosen_roll(now, p):
    return now.rolls(p, now.closing_size(p))


def hears_close(step, p):
    return exists(lambda q: And(step.hears(p, q), step.says_close(q)))


def takes_roll(old, new, step, p):
    """Node p counts through the step, and hears no close."""
    return And(is_counting(old, p), is_alive(new, p), Not(hears_close(step, p)))


def same_roll_of_size(old, new, p, k):
    return And(
        new.has_roll(p, k) == old.has_roll(p, k),
        Implies(old.has_roll(p, k), new.rolls(p, k) == old.rolls(p, k)),
    )


def same_rolls(old, new, p):
    return And(
        new.roll(p) == old.roll(p), for_all_sizes(lambda k: same_roll_of_size(old, new, p, k))
    )


class RollCallModel(Model):
    node_state = Model.node_state | {
        "knows": [Node, Bool],  # whether that node is in `degrees`
        "degree": [Node, Degree],
        "roll": [NodeSet],  # the latest
        "has_roll": [Int, Bool],  # whether `rolls` has one of that size
        "rolls": [Int, NodeSet],
        "roll_count": [Int],  # how many `rolls` has
        "closing": [Bool],
        "closing_size": [Int],
    }
    step_unknowns = Model.step_unknowns | {
        "says_close": [Node, Bool],
        "says_size": [Node, Int],  # in the node's count or close
    }

    def most_steps(self, f):
        return f + 3

    def most_messages(self, f):
        return (f + 3) * n * (n - 1)

    def size_to_close_on(self, old, new, step, p):
        """Whether node p closes by itself, and on which size. The faulty variants override this."""
        k = size(new.roll(p))
        return And(self.is_quiet(old, new, p), self.is_level(step, p, k)), k

    def is_quiet(self, old, new, p):
        return new.roll(p) == old.roll(p)

    def is_level(self, step, p, k):
        return for_all(lambda q: Implies(step.hears(p, q), step.says_size(q) == k))

    # What is assumed

    @fact
    def sizes(self, now):
        """Of any two sets of nodes, a proper subset is the smaller."""
        return for_all_sets(subset_is_smaller)

    # The protocol

    @start
    def all_count(self, now):
        """Every node knows only its own degree, has no roll, and is not closing."""

        def is_new(p, q):
            return And(
                now.knows(p, q) == (q == p),
                now.degree(p, p) == true_degree(p),
                for_all_sizes(lambda k: Not(now.has_roll(p, k))),
                now.roll_count(p) == 0,
                Not(now.closing(p)),
            )

        return for_all(is_new)

    @rule
    def speaking(self, old, new, step):
        """Every running node speaks. After its hello it says close, or the size of its roll."""

        def message(p):
            its_size = If(old.closing(p), old.closing_size(p), size(old.roll(p)))
            return And(
                step.says_close(p) == old.closing(p),
                Implies(old.step > 1, step.says_size(p) == its_size),
            )

        return And(
            for_all(lambda p: member(p, step.speakers) == is_running(old, p)),
            for_all(lambda p: Implies(is_running(old, p), message(p))),
        )

    @rule
    def hellos(self, old, new, step):
        """A node notes each degree that it hears in step 1, and never changes one."""

        def effect(p, q):
            learns_degree = And(new.knows(p, q), new.degree(p, q) == true_degree(q))
            no_change = And(
                new.knows(p, q) == old.knows(p, q),
                Implies(old.knows(p, q), new.degree(p, q) == old.degree(p, q)),
            )
            return If(And(old.step == 1, step.hears(p, q)), learns_degree, no_change)

        return for_all(lambda p, q: Implies(is_alive(new, p), effect(p, q)))

    @rule
    def taking_the_roll(self, old, new, step):
        """The new roll is the node and those that it heard. It is stored under its size."""

        def effect(p):
            roll, its_size = new.roll(p), size(new.roll(p))
            return And(
                for_all(lambda q: member(q, roll) == Or(q == p, step.hears(p, q))),
                new.has_roll(p, its_size),
                new.rolls(p, its_size) == roll,
                for_all_sizes(lambda k: Implies(k != its_size, same_roll_of_size(old, new, p, k))),
                new.roll_count(p) == old.roll_count(p) + one_if(Not(old.has_roll(p, its_size))),
            )

        return for_all(lambda p: Implies(takes_roll(old, new, step, p), effect(p)))

    @rule
    def closing_by_itself(self, old, new, step):
        """From step 2, a node that hears no close closes if the step is quiet and level."""

        def effect(p):
            may_close, k = self.size_to_close_on(old, new, step, p)
            return And(
                Not(new.halted(p)),
                new.closing(p) == And(old.step > 1, may_close),
                Implies(new.closing(p), new.closing_size(p) == k),
            )

        return for_all(lambda p: Implies(takes_roll(old, new, step, p), effect(p)))

    @rule
    def hearing_a_close(self, old, new, step):
        """A counting node that hears a close closes on the size that one of them names."""

        def effect(p):
            def is_source(q):
                is_heard = And(step.hears(p, q), step.says_close(q))
                return And(is_heard, new.closing_size(p) == step.says_size(q))

            return And(
                Not(new.halted(p)), new.closing(p), exists(is_source), same_rolls(old, new, p)
            )

        return for_all(
            lambda p: Implies(
                And(completes(old, new, p), Not(old.closing(p)), hears_close(step, p)), effect(p)
            )
        )

    @rule
    def halting(self, old, new, step):
        """A node that has said close halts, and changes nothing else."""

        def effect(p):
            return And(
                new.halted(p),
                new.closing(p),
                new.closing_size(p) == old.closing_size(p),
                same_rolls(old, new, p),
            )

        return for_all(lambda p: Implies(And(is_closing(old, p), is_alive(new, p)), effect(p)))

    @rule
    def deciding(self, old, new, step):
        """Its D' is its roll of that size, with the degrees from the hellos.

        This says nothing of a node that lacks the roll or a degree, where the real one would raise
        KeyError. The theorem `no-lookup-fails` shows that there is no such node.
        """

        def decides(p):
            has_the_roll = old.has_roll(p, old.closing_size(p))
            return And(completes(old, new, p), old.closing(p), has_the_roll)

        def output(p, q):
            is_on_roll = member(q, chosen_roll(old, p))
            return And(
                new.decided(p, q) == is_on_roll,
                Implies(
                    And(is_on_roll, old.knows(p, q)), new.decided_degree(p, q) == old.degree(p, q)
                ),
            )

        return for_all(lambda p, q: Implies(decides(p), output(p, q)))

    # Invariants that follow at once from the rules

    @invariant
    def before_the_hellos(self, now):
        """Before step 1, every node counts and has no roll."""

        def is_new(p):
            has_none = for_all_sizes(lambda k: Not(now.has_roll(p, k)))
            return And(is_counting(now, p), has_none, now.roll_count(p) == 0)

        all_are_new = for_all(lambda p: Implies(is_alive(now, p), is_new(p)))
        return And(now.step >= 1, Implies(now.step == 1, all_are_new))

    @invariant
    def true_degrees(self, now):
        """A node knows its own degree, and every degree that it holds is the true one."""

        def is_true(p, q):
            return And(
                now.knows(p, p), Implies(now.knows(p, q), now.degree(p, q) == true_degree(q))
            )

        return for_all(lambda p, q: Implies(is_alive(now, p), is_true(p, q)))

    @invariant
    def halting_ends_the_counting(self, now):
        """A node that has halted reached everybody, so all are closing."""
        return for_all(
            lambda p, q: Implies(And(has_halted(now, p), is_alive(now, q)), now.closing(q))
        )

    # Lemma 1

    @invariant
    def rolls_hold_the_living(self, now):
        """A node's latest roll is stored, and holds every node that is alive."""

        def holds(p):
            roll = now.roll(p)
            is_stored = And(now.has_roll(p, size(roll)), now.rolls(p, size(roll)) == roll)
            return And(is_stored, is_subset(now.alive, roll))

        return for_all(lambda p: Implies(And(now.step > 1, is_alive(now, p)), holds(p)))

    @invariant
    def nested_rolls(self, now):
        """Each stored roll has its size and holds the latest. The node knows all its degrees."""

        def is_nested(p, k):
            roll = now.rolls(p, k)
            return And(
                size(roll) == k,
                is_subset(now.roll(p), roll),
                for_all(lambda q: Implies(member(q, roll), now.knows(p, q))),
            )

        return for_all(
            lambda p: for_all_sizes(
                lambda k: Implies(And(is_alive(now, p), now.has_roll(p, k)), is_nested(p, k))
            )
        )

    # Lemmas 2 and 3: the nodes agree

    @invariant
    def shared_roll(self, now):
        """The size that a node closes on names the same roll at every node."""

        def shares(p, q):
            k = now.closing_size(p)
            return And(now.has_roll(q, k), now.rolls(q, k) == chosen_roll(now, p))

        return for_all(
            lambda p, q: Implies(And(is_closing(now, p), is_alive(now, q)), shares(p, q))
        )

    @invariant
    def one_size(self, now):
        """All who close do so on the same size."""
        return for_all(
            lambda p, q: Implies(
                And(is_closing(now, p), is_closing(now, q)),
                now.closing_size(p) == now.closing_size(q),
            )
        )

    @invariant
    def outputs(self, now):
        """The D' of a node that has halted is the roll that it closed on, with true degrees."""

        def matches(p, q):
            return And(
                now.decided(p, q) == member(q, chosen_roll(now, p)),
                Implies(now.decided(p, q), now.decided_degree(p, q) == true_degree(q)),
            )

        return for_all(lambda p, q: Implies(has_halted(now, p), matches(p, q)))

    @theorem
    def no_lookup_fails(self, now):
        """A closing node has the roll that it closes on, and every degree on it."""

        def is_at_hand(p, q):
            has_degree = Implies(member(q, chosen_roll(now, p)), now.knows(p, q))
            return And(now.has_roll(p, now.closing_size(p)), has_degree)

        return for_all(lambda p, q: Implies(is_closing(now, p), is_at_hand(p, q)))

    # Lemmas 4 and 5: the costs

    @invariant
    def calm_closes(self, now):
        """A node counts for at most two steps for each different roll.

        When it has used them all, its last step was quiet, so its roll holds every other's.
        """

        def is_within(p):
            steps_over, allowed = now.step - 1, 2 * now.roll_count(p)
            is_largest = for_all(
                lambda q: Implies(is_counting(now, q), is_subset(now.roll(q), now.roll(p)))
            )
            is_at_limit = And(steps_over > 0, steps_over == allowed)
            return And(steps_over <= allowed, Implies(is_at_limit, is_largest))

        return for_all(lambda p: Implies(is_counting(now, p), is_within(p)))

    @invariant
    def counting_is_paid_for(self, now):
        """A node still counts after f + 1 steps at most, and then its roll is just the living."""
        steps_over, allowed = now.step - 1, crashes(now) + 1

        def is_within(p):
            is_even = now.roll(p) == now.alive
            return And(steps_over <= allowed, Implies(steps_over == allowed, is_even))

        return for_all(lambda p: Implies(is_counting(now, p), is_within(p)))

    @invariant
    def halts_in_time(self, now):
        """One more step ends the counting, and in the next all say close."""
        last = self.most_steps(crashes(now))
        return And(
            now.step <= last + 1, for_all(lambda p: Implies(is_running(now, p), now.step <= last))
        )

    @invariant
    def broadcasts_add_up(self, now):
        """There have been at most n broadcasts in each step."""
        return now.broadcasts <= (now.step - 1) * n


# The faulty variants, each changed as in ftgr_mpi/protocols/roll_call/protocol.py


class NoQuiet(RollCallModel):
    def size_to_close_on(self, old, new, step, p):
        k = size(old.roll(p))
        return self.is_level(step, p, k), k


class NoLevel(RollCallModel):
    def size_to_close_on(self, old, new, step, p):
        return self.is_quiet(old, new, p), size(new.roll(p))
