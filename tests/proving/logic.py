"""The vocabulary of the proofs: nodes, sets of nodes, and quantifiers over them.

The solver is told nothing about how many nodes there are, so what it proves holds for every n. Nor
does it know what a set is. All that it may use about sizes is in the facts at the end of this file.
"""

import inspect

import z3
from z3 import And, If, Implies, Not, Or

Bool, Int = z3.BoolSort(), z3.IntSort()
Node, NodeSet, Degree = map(z3.DeclareSort, ["Node", "NodeSet", "Degree"])

member = z3.Function("member", Node, NodeSet, Bool)
size = z3.Function("size", NodeSet, Int)
number = z3.Function("number", Node, Int)  # a node's place in the order of the IDs
n = z3.Int("run.n")
true_degree = z3.Function("run.true_degree", Node, Degree)  # a node's input


class Symbols:
    """The unknowns that describe one state, or one step, as attributes.

    `shared` and `per_node` give the sorts of each unknown's arguments and then of its value. One in
    `per_node` also takes a node as its first argument: with keeps=[Node, Bool] there,
    `now.keeps(p, s)` says whether node p keeps node s.
    """

    def __init__(self, prefix, shared, per_node=None):
        for name, sorts in shared.items():
            function = z3.Function(f"{prefix}.{name}", *sorts)
            setattr(self, name, function if len(sorts) > 1 else function())
        for name, sorts in (per_node or {}).items():
            setattr(self, name, z3.Function(f"{prefix}.nodes.{name}", Node, *sorts))


_scopes = []  # the variables of each quantifier that is being built, outermost first


def _quantify(quantifier, sort, body):
    """Bind a new variable of this sort for each parameter of the function `body`."""
    names = inspect.signature(body).parameters
    # The depth is part of the name, so that an inner p never captures an outer one.
    variables = [z3.Const(f"{name}_{len(_scopes)}", sort) for name in names]
    _scopes.append(variables)
    try:
        return quantifier(variables, body(*variables))
    finally:
        _scopes.pop()


def for_all(body):
    """`for_all(lambda p, q: ...)` says that the formula is true of all nodes p and q."""
    return _quantify(z3.ForAll, Node, body)


def exists(body):
    return _quantify(z3.Exists, Node, body)


def for_all_sets(body):
    return _quantify(z3.ForAll, NodeSet, body)


def for_all_sizes(body):
    return _quantify(z3.ForAll, Int, body)


def one_if(condition):
    return If(condition, 1, 0)


def is_subset(inner, outer):
    return for_all(lambda x: Implies(member(x, inner), member(x, outer)))


# Facts that are true of any subsets of the n nodes. A model states them for the sets that it needs.


def size_is_in_range(nodes):
    return And(size(nodes) >= 0, size(nodes) <= n)


def subset_is_smaller(inner, outer):
    """A subset is the whole set, or else it is smaller."""
    return Implies(is_subset(inner, outer), Or(inner == outer, size(inner) < size(outer)))


def disjoint_sets_fit(first, second, other):
    """Two disjoint sets have at most n nodes together, and fewer if `other` is in neither."""
    are_disjoint = for_all(lambda x: Not(And(member(x, first), member(x, second))))
    is_outside = Not(Or(member(other, first), member(other, second)))
    return Implies(are_disjoint, size(first) + size(second) + one_if(is_outside) <= n)


def newcomers_add_up(nodes, before, after, extra, has_extra):
    """If a set grows from `before` to `after`, it grows by as many nodes as have joined it.

    `nodes` are among those that joined, apart from the node `extra` if `has_extra` is true.
    """

    def is_counted(x):
        has_joined = And(member(x, after), Not(member(x, before)))
        return Or(has_joined, And(has_extra, x == extra))

    return Implies(
        And(is_subset(before, after), for_all(lambda x: Implies(member(x, nodes), is_counted(x)))),
        size(nodes) <= size(after) - size(before) + one_if(has_extra),
    )
