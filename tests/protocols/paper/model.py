"""The paper's protocol as formulas, with the invariants that prove it right for every n.

The rules follow ftgr_mpi/protocols/paper/node.py, and docs/paper.md gives the same proof in words.
Throughout, p and q are nodes, i is the active node, and s is the subject of an entry.
"""

from z3 import And, If, Implies, Not, Or

from tests.proving.logic import (
    Bool,
    Degree,
    Int,
    Node,
    NodeSet,
    disjoint_sets_fit,
    exists,
    for_all,
    member,
    n,
    newcomers_add_up,
    number,
    one_if,
    size,
    size_is_in_range,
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
    step_fact,
    theorem,
)

LISTENING, ACTIVE, EXITING, HALTED = range(4)


def in_opening(now):
    """The next step is one of the two in which all say hello."""
    return now.step <= 2


def is_listening(now, p):
    return And(is_alive(now, p), now.role(p) == LISTENING)


def is_active(now, p):
    return And(is_alive(now, p), now.role(p) == ACTIVE)


def is_exiting(now, p):
    return And(is_alive(now, p), now.role(p) == EXITING)


def may_change(now, p):
    """Node p may still change its entries."""
    return Or(is_listening(now, p), is_active(now, p))


def leads(now, p):
    """Node p speaks as the active node in the next step."""
    is_due = And(is_listening(now, p), now.wake(p) <= now.step)
    return And(Not(in_opening(now)), Or(is_active(now, p), is_due))


def announces(old, step):
    """The step has a leader, and it has a pending entry to announce."""
    return And(leads(old, step.leader), old.pending(step.leader, step.subject))


def says_okay(old, step, p):
    has_nothing_left = And(leads(old, p), Not(announces(old, step)))
    return And(Not(in_opening(old)), Or(is_exiting(old, p), has_nothing_left))


def listens_through(old, new, p):
    """After the opening, node p spends the step listening."""
    return And(Not(in_opening(old)), is_listening(old, p), Not(leads(old, p)), is_alive(new, p))


def follows(old, step, p):
    """Node p hears the leader's entry, and no all-okay that would override it."""
    return And(announces(old, step), step.hears(p, step.leader), Not(step.hears_okay(p)))


def same_leaning(old, new, p, s):
    return And(
        new.keeps(p, s) == old.keeps(p, s),
        Implies(old.keeps(p, s), new.degree(p, s) == old.degree(p, s)),
    )


def is_repeating(now):
    """The last step's leader is still active, and has sent its current entry just once."""
    return And(is_active(now, now.last_leader), now.said_once(now.last_leader))


class PaperModel(Model):
    """The protocol with the timeout `patience` * (j - i)."""

    node_state = Model.node_state | {
        "role": [Int],
        "keeps": [Node, Bool],  # whether the subject is in `degrees`: the node leans to keep it
        "degree": [Node, Degree],
        "pending": [Node, Bool],
        "wake": [Int],
        "said_once": [Bool],
        "heard_in": [Int],  # the step of `last_heard`, or 0
        "heard": [Node, Node, Bool],  # whether `last_heard` has this sender and this subject
    }
    # No node holds any of these. They are notes on the run, which only the proof uses.
    shared_state = Model.shared_state | {
        "lowest": [Node],  # the lowest node that is alive
        "last_leader": [Node],  # the step before's `leader`
        "last_subject": [Node],  # the step before's `subject`
        "entries": [Int],  # how many broadcasts of an entry have begun
        "charged": [NodeSet],  # the crashed nodes that have paid for two of those
        "said_okay": [NodeSet],  # the nodes that have begun to say all-okay
    }
    # Where the step has no leader, no entry or no all-okay, these may be anything.
    step_unknowns = Model.step_unknowns | {
        "leader": [Node],
        "says_it_leads": [Node, Bool],  # what the node's method `leads` returns
        "subject": [Node],  # of the leader's entry
        "says_keep": [Bool],  # whether that entry is `Faulty`, and not `Smite`
        "says_degree": [Degree],
        "an_okay_sender": [Node],
        "hears_okay": [Node, Bool],
    }

    def __init__(self, patience=3):
        super().__init__()
        self.patience = patience

    def most_steps(self, f):
        return If(f == 0, 4, (self.patience + 2) * f + 3)

    def most_messages(self, f):
        return (3 * n + 2 * f) * (n - 1)

    # The node's two methods that the faulty variants override

    def silence_to_wait(self, p, sender_number):
        return self.patience * (number(p) - sender_number)

    def is_second_hearing(self, old, step, p):
        return And(old.heard_in(p) == old.step - 1, old.heard(p, step.leader, step.subject))

    # What is assumed

    @fact
    def numbers(self, now):
        """Different nodes have different numbers, from 1 up."""
        return for_all(lambda p, q: And(number(p) >= 1, Implies(number(p) == number(q), p == q)))

    @fact
    def someone_lives(self, now):
        """The adversary spares some node, and `lowest` is the lowest that is alive.

        The numbers have no gaps, and all below it have crashed, so its number is at most f + 1.
        """
        return And(
            is_alive(now, now.lowest),
            for_all(lambda p: Implies(is_alive(now, p), number(now.lowest) <= number(p))),
            number(now.lowest) <= crashes(now) + 1,
        )

    @fact
    def sizes(self, now):
        """The facts about finite sets, for the sets of a state."""
        return And(
            size_is_in_range(now.charged),
            size_is_in_range(now.said_okay),
            disjoint_sets_fit(now.charged, now.alive, now.last_subject),
        )

    @step_fact
    def changes_of_size(self, old, new, step):
        """The facts about finite sets, for the sets before and after a step."""
        return And(
            subset_is_smaller(new.alive, old.alive),
            subset_is_smaller(old.charged, new.charged),
            subset_is_smaller(old.said_okay, new.said_okay),
            newcomers_add_up(
                step.speakers, old.said_okay, new.said_okay, step.leader, announces(old, step)
            ),
        )

    # The protocol

    @start
    def all_listen(self, now):
        """Every node listens, knows only its own degree, and has its timer set."""

        def is_new(p, s):
            return And(
                now.role(p) == LISTENING,
                now.keeps(p, s) == (s == p),
                now.degree(p, p) == true_degree(p),
                Not(now.pending(p, s)),
                now.wake(p) == 2 + self.silence_to_wait(p, 1),
                Not(now.said_once(p)),
                now.heard_in(p) == 0,
                for_all(lambda q: Not(now.heard(p, q, s))),
            )

        return for_all(is_new)

    @rule
    def the_leader(self, old, new, step):
        """`leader` is the node that leads, if any does.

        So the rules describe only steps with at most one. That loses nothing: the theorem
        `one-active` shows that every state which meets the invariants has at most one.
        """
        return And(
            for_all(lambda p: Implies(leads(old, p), p == step.leader)),
            for_all(lambda p: step.says_it_leads(p) == leads(old, p)),
        )

    @rule
    def the_entry(self, old, new, step):
        """The leader announces its lowest pending entry, with its own leaning and degree."""
        i, subject = step.leader, step.subject
        is_lowest = for_all(
            lambda s: Implies(
                old.pending(i, s), And(old.pending(i, subject), number(subject) <= number(s))
            )
        )
        is_truthful = And(
            step.says_keep == old.keeps(i, subject),
            Implies(step.says_keep, step.says_degree == old.degree(i, subject)),
        )
        return And(Implies(leads(old, i), is_lowest), Implies(announces(old, step), is_truthful))

    @rule
    def who_speaks(self, old, new, step):
        """In the opening all speak. Later only the leader does, and those that say all-okay."""

        def speaks(p):
            later = Or(And(p == step.leader, announces(old, step)), says_okay(old, step, p))
            return If(in_opening(old), is_running(old, p), later)

        return for_all(lambda p: member(p, step.speakers) == speaks(p))

    @rule
    def hearing_okay(self, old, new, step):
        """A node hears all-okay if it hears a node that says it, and only if some node says it."""

        def is_consistent(p, q):
            return And(
                Implies(And(step.hears(p, q), says_okay(old, step, q)), step.hears_okay(p)),
                Implies(step.hears_okay(p), says_okay(old, step, step.an_okay_sender)),
            )

        return for_all(lambda p, q: Implies(completes(old, new, p), is_consistent(p, q)))

    @rule
    def hellos(self, old, new, step):
        """A node notes each degree that it hears. Whoever it did not hear twice becomes pending."""

        def effect(p, s):
            learns_degree = And(new.keeps(p, s), new.degree(p, s) == true_degree(s))
            heard_twice = And(old.keeps(p, s), step.hears(p, s))
            is_pending = If(old.step == 2, And(s != p, Not(heard_twice)), old.pending(p, s))
            return And(
                new.role(p) == old.role(p),
                new.said_once(p) == old.said_once(p),
                If(step.hears(p, s), learns_degree, same_leaning(old, new, p, s)),
                new.pending(p, s) == is_pending,
            )

        return for_all(
            lambda p, s: Implies(And(in_opening(old), completes(old, new, p)), effect(p, s))
        )

    @rule
    def announcing(self, old, new, step):
        """The leader settles an entry when it has sent it twice. It exits if it hears all-okay."""
        i = step.leader

        def effect(s):
            is_settled = And(s == step.subject, old.said_once(i))
            return And(
                new.role(i) == If(step.hears_okay(i), EXITING, ACTIVE),
                new.said_once(i) == Not(old.said_once(i)),
                same_leaning(old, new, i, s),
                new.pending(i, s) == And(old.pending(i, s), Not(is_settled)),
            )

        return Implies(And(announces(old, step), is_alive(new, i)), for_all(effect))

    @rule
    def listening(self, old, new, step):
        """A listener exits if it hears all-okay. Otherwise it follows the entry that it hears.

        It settles all lower entries, adopts this one if it is pending, and settles it at the second
        hearing.
        """

        def effect(p, s):
            is_lower = number(s) < number(step.subject)
            is_confirmed = And(s == step.subject, self.is_second_hearing(old, step, p))
            is_settled = And(follows(old, step, p), Or(is_lower, is_confirmed))
            is_adopted = And(follows(old, step, p), s == step.subject, old.pending(p, s))
            adopts = And(
                new.keeps(p, s) == step.says_keep,
                Implies(step.says_keep, new.degree(p, s) == step.says_degree),
            )
            return And(
                new.role(p) == If(step.hears_okay(p), EXITING, LISTENING),
                new.said_once(p) == old.said_once(p),
                new.pending(p, s) == And(old.pending(p, s), Not(is_settled)),
                If(is_adopted, adopts, same_leaning(old, new, p, s)),
            )

        return for_all(lambda p, s: Implies(listens_through(old, new, p), effect(p, s)))

    @rule
    def timers(self, old, new, step):
        """A listener that follows an entry remembers it, and starts its timer again."""

        def effect(p, q, s):
            restarts = And(
                new.wake(p) == old.step + self.silence_to_wait(p, number(step.leader)),
                new.heard_in(p) == old.step,
                new.heard(p, q, s) == And(q == step.leader, s == step.subject),
            )
            runs_on = And(
                new.wake(p) == old.wake(p),
                new.heard_in(p) == old.heard_in(p),
                new.heard(p, q, s) == old.heard(p, q, s),
            )
            return If(follows(old, step, p), restarts, runs_on)

        def waits(p):
            return Or(And(in_opening(old), completes(old, new, p)), listens_through(old, new, p))

        return for_all(lambda p, q, s: Implies(waits(p), effect(p, q, s)))

    @rule
    def exiting(self, old, new, step):
        """A node that has said all-okay halts, with its entries settled as they lean."""

        def is_done(p):
            return And(is_alive(new, p), Or(says_okay(old, step, p), has_halted(old, p)))

        return for_all(
            lambda p, s: Implies(
                is_done(p),
                And(new.role(p) == HALTED, Not(new.pending(p, s)), same_leaning(old, new, p, s)),
            )
        )

    @rule
    def deciding(self, old, new, step):
        """A node has decided just if its role is HALTED. Its D' is the nodes that it keeps."""

        def effect(p, s):
            output = And(
                new.decided(p, s) == new.keeps(p, s),
                Implies(new.keeps(p, s), new.decided_degree(p, s) == new.degree(p, s)),
            )
            return And(new.halted(p) == (new.role(p) == HALTED), Implies(new.halted(p), output))

        return for_all(lambda p, s: Implies(completes(old, new, p), effect(p, s)))

    # The proof's notes on the run. These two only define the notes, and restrict no node.

    @start
    def no_notes(self, now):
        """No entry has been sent, nobody is charged, and nobody has said all-okay."""
        return And(
            now.entries == 0,
            for_all(lambda p: Not(Or(member(p, now.charged), member(p, now.said_okay)))),
        )

    @rule
    def taking_notes(self, old, new, step):
        """A node is charged when it crashes after the opening, or when its entry is finished."""
        i = step.leader

        def is_charged_now(p):
            crashes_late = And(Not(in_opening(old)), is_alive(old, p), Not(is_alive(new, p)))
            finishes_entry = And(announces(old, step), old.said_once(i), is_alive(new, i))
            return Or(crashes_late, And(finishes_entry, p == step.subject))

        def sets_grow(p):
            return And(
                member(p, new.charged) == Or(member(p, old.charged), is_charged_now(p)),
                member(p, new.said_okay) == Or(member(p, old.said_okay), says_okay(old, step, p)),
            )

        return And(
            new.last_leader == i,
            new.last_subject == step.subject,
            new.entries == old.entries + one_if(announces(old, step)),
            for_all(sets_grow),
        )

    # Invariants that follow at once from the rules

    @invariant
    def roles(self, now):
        """Every node has one of the four roles, and has decided just if it is HALTED."""

        def has_a_role(p):
            is_halted = now.role(p) == HALTED
            return And(now.role(p) >= LISTENING, now.role(p) <= HALTED, now.halted(p) == is_halted)

        return And(now.step >= 1, for_all(lambda p: Implies(is_alive(now, p), has_a_role(p))))

    @invariant
    def outputs(self, now):
        """The D' of a node that has halted is the nodes that it keeps, with its degrees."""

        def matches(p, s):
            return And(
                now.decided(p, s) == now.keeps(p, s),
                Implies(now.keeps(p, s), now.decided_degree(p, s) == now.degree(p, s)),
            )

        return for_all(lambda p, s: Implies(has_halted(now, p), matches(p, s)))

    @invariant
    def opening(self, now):
        """Until step 3 every node listens, with its first timer, and no entry is sent."""

        def is_waiting(p):
            first_wake = 2 + self.silence_to_wait(p, 1)
            return And(is_listening(now, p), now.heard_in(p) == 0, now.wake(p) == first_wake)

        all_wait = for_all(lambda p: Implies(is_alive(now, p), is_waiting(p)))
        return Implies(now.step <= 3, And(now.entries == 0, all_wait))

    @invariant
    def true_degrees(self, now):
        """Every degree that a node holds is the true one."""
        return for_all(
            lambda p, s: Implies(
                And(is_alive(now, p), now.keeps(p, s)), now.degree(p, s) == true_degree(s)
            )
        )

    @invariant
    def listeners(self, now):
        """A listener has announced nothing, is not overdue, and has heard from no listener."""

        def is_ordinary(p):
            return And(
                Not(now.said_once(p)),
                self.due(now, p) >= now.step,
                now.heard_in(p) < now.step,
                for_all(lambda q, s: Implies(now.heard(p, q, s), Not(is_listening(now, q)))),
            )

        return for_all(lambda p: Implies(is_listening(now, p), is_ordinary(p)))

    # Lemmas 1 and 2: one node is active at a time

    def due(self, now, p):
        """The step in which listener p takes over. Nobody does so in the opening."""
        return If(now.wake(p) < 3, 3, now.wake(p))

    def base(self, now, p):
        return self.due(now, p) - self.patience * number(p)

    @invariant
    def timers_in_line(self, now):
        """The listeners' bases are within 1 of each other."""
        return for_all(
            lambda p, q: Implies(
                And(is_listening(now, p), is_listening(now, q)),
                self.base(now, p) <= self.base(now, q) + 1,
            )
        )

    @invariant
    def only_the_leader_is_active(self, now):
        """No node is active except the last step's leader."""
        return for_all(lambda p: Implies(is_active(now, p), p == now.last_leader))

    @invariant
    def entries_ascend(self, now):
        """The active node has nothing pending below its last entry, nor that one if sent twice."""
        i, subject = now.last_leader, now.last_subject
        none_is_lower = for_all(lambda s: Implies(now.pending(i, s), number(subject) <= number(s)))
        return Implies(
            is_active(now, i), And(none_is_lower, now.pending(i, subject) == now.said_once(i))
        )

    @invariant
    def listeners_above(self, now):
        """Every listener is above the active node, and followed it in the last step."""
        i, last_step = now.last_leader, now.step - 1

        def has_followed(p):
            return And(
                number(p) > number(i),
                now.wake(p) == last_step + self.silence_to_wait(p, number(i)),
                now.heard_in(p) == last_step,
                for_all(lambda q, s: now.heard(p, q, s) == And(q == i, s == now.last_subject)),
            )

        return Implies(
            is_active(now, i), for_all(lambda p: Implies(is_listening(now, p), has_followed(p)))
        )

    @theorem
    def one_active(self, now):
        """At most one node is active in a step."""
        return for_all(lambda p, q: Implies(And(leads(now, p), leads(now, q)), p == q))

    # Lemmas 3 and 4: the nodes agree

    @invariant
    def the_living_are_kept(self, now):
        """From its first hello on, all keep a node that is alive, and none has it pending."""

        def is_kept(p, q):
            return And(
                Implies(Or(now.step > 1, p == q), now.keeps(p, q)),
                Implies(And(Not(in_opening(now)), may_change(now, p)), Not(now.pending(p, q))),
            )

        return for_all(lambda p, q: Implies(And(is_alive(now, p), is_alive(now, q)), is_kept(p, q)))

    @invariant
    def said_once_is_common(self, now):
        """Once an entry has gone out whole, all lean as its sender does."""
        i, s = now.last_leader, now.last_subject
        all_agree = for_all(lambda q: Implies(is_alive(now, q), now.keeps(q, s) == now.keeps(i, s)))
        return Implies(is_repeating(now), all_agree)

    @invariant
    def common_leaning(self, now):
        """Once any node has settled s, or is exiting, all lean the same way on s."""

        def has_settled(p, s):
            return And(is_alive(now, p), Not(And(may_change(now, p), now.pending(p, s))))

        all_agree = for_all(
            lambda p, q, s: Implies(
                And(has_settled(p, s), is_alive(now, q)), now.keeps(p, s) == now.keeps(q, s)
            )
        )
        return Implies(Not(in_opening(now)), all_agree)

    # Lemmas 5 and 6: the costs

    @invariant
    def halting_ends_the_announcements(self, now):
        """A node that has halted reached everybody, so none still listens or is active."""
        return for_all(lambda p, q: Not(And(has_halted(now, p), may_change(now, q))))

    @invariant
    def charged_once(self, now):
        """A charged node has crashed, and is pending nowhere. So it is never charged again."""

        def is_closed(s):
            is_pending = exists(lambda p: And(may_change(now, p), now.pending(p, s)))
            return And(Not(in_opening(now)), Not(is_alive(now, s)), Not(is_pending))

        return for_all(lambda s: Implies(member(s, now.charged), is_closed(s)))

    @invariant
    def node_one_exits_first(self, now):
        """While node 1 runs, nobody has heard all-okay."""
        node_one_runs = And(number(now.lowest) == 1, is_running(now, now.lowest))
        return Implies(node_one_runs, for_all(lambda p: Not(is_exiting(now, p))))

    @invariant
    def timers_are_paid_for(self, now):
        """The bases have moved by at most two steps for each charged node.

        They start at 2 - patience, except that of node 1, which is a step later.
        """
        i = now.last_leader
        limit = 2 - self.patience + one_if(number(now.lowest) == 1) + 2 * size(now.charged)
        # The active node's own base is taken from the step in which its current entry began.
        own_base = now.step - one_if(now.said_once(i)) - self.patience * number(i)
        return And(
            for_all(lambda p: Implies(is_listening(now, p), self.base(now, p) <= limit)),
            Implies(is_active(now, i), own_base <= limit),
        )

    @invariant
    def halts_in_time(self, now):
        """A node that has not begun to exit has two steps left, and one that has begun has one."""
        last = self.most_steps(crashes(now))
        return And(
            now.step <= last + 1,
            for_all(lambda p: Implies(is_running(now, p), now.step <= last)),
            for_all(lambda p: Implies(may_change(now, p), now.step < last)),
        )

    @invariant
    def entries_are_paid_for(self, now):
        """There have been two entries for each charged node at most, and perhaps one unfinished."""
        paid = 2 * size(now.charged) + one_if(is_repeating(now))
        return And(
            Implies(exists(lambda p: may_change(now, p)), now.entries <= paid),
            now.entries <= 2 * crashes(now),
        )

    @invariant
    def okay_is_said_once(self, now):
        """A node that has said all-okay has halted or crashed."""
        return for_all(lambda p: Implies(member(p, now.said_okay), Not(is_running(now, p))))

    @invariant
    def broadcasts_add_up(self, now):
        """The broadcasts are two hellos from each node at most, the entries, and the all-okays."""
        hellos = If(now.step == 1, 0, If(now.step == 2, n, 2 * n))
        return now.broadcasts <= hellos + now.entries + size(now.said_okay)


# The faulty variants, each changed as in ftgr_mpi/protocols/paper/variants.py


class LateTimer(PaperModel):
    def silence_to_wait(self, p, sender_number):
        return super().silence_to_wait(p, sender_number) + 1

    def most_steps(self, f):
        return If(f == 0, 4, (self.patience + 3) * f + 3)


class AnySender(PaperModel):
    def is_second_hearing(self, old, step, p):
        return exists(lambda q: old.heard(p, q, step.subject))


class CommitOnFirst(PaperModel):
    def is_second_hearing(self, old, step, p):
        return True
