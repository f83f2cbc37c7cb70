"""What `scripts/prove` checks of roll call, and how it reads the real nodes."""

from typing import ClassVar

from ftgr_mpi.protocols.registry import find_protocol
from ftgr_mpi.protocols.roll_call.node import Close
from tests.protocols.roll_call import model
from tests.proving.logic import one_if
from tests.proving.prove import Edit, Proof, Refutation, Run, Subject
from tests.proving.real_runs import Reader


class RollCallReader(Reader):
    message_fields: ClassVar = {
        "Hello": ("number", "degree"),
        "Count": ("size", "signer"),
        "Close": ("size",),
    }

    def node(self, node):
        degrees, rolls = dict(node.degrees), dict(node.rolls)
        return {
            "knows": degrees.__contains__,
            "degree": degrees.get,
            "roll": node.roll,
            "has_roll": rolls.__contains__,
            "rolls": lambda size: rolls.get(size, frozenset()),
            "roll_count": len(rolls),
            "closing": node.closing is not None,
            "closing_size": node.closing,
        }

    def step(self, old, real):
        return {
            "says_close": lambda p: isinstance(real.said.get(p), Close),
            "says_size": lambda p: getattr(real.said.get(p), "size", None),
        }


class OneStepFewer(model.RollCallModel):
    """Claims a step fewer whenever there is a crash."""

    def most_steps(self, f):
        return super().most_steps(f) - one_if(f > 0)


class OneMessageFewer(model.RollCallModel):
    def most_messages(self, f):
        return super().most_messages(f) - 1


def _node(reading=None):
    return find_protocol("roll-call", reading).node


PROOF = Proof(
    subjects=[Subject("roll call", _node(), model.RollCallModel())],
    reader=RollCallReader(),
    refutations=[
        Refutation(
            Subject("no-quiet", _node("no-quiet"), model.NoQuiet()),
            ("step", "shared-roll"),
            "agreement",
            Run(n=4, crashes=[(1, 1, [3]), (2, 1, [4])]),
        ),
        Refutation(
            Subject("no-level", _node("no-level"), model.NoLevel()),
            ("step", "shared-roll"),
            "agreement",
            Run(n=4, crashes=[(1, 1, [4]), (2, 2, [3])]),
        ),
        Refutation(
            Subject("f+2 steps", _node(), OneStepFewer()),
            ("step", "halts-in-time"),
            "termination",
            Run(n=4, crashes=[(1, 2, []), (2, 3, [])]),
        ),
        Refutation(
            Subject("one message fewer", _node(), OneMessageFewer()),
            ("theorem", "message-bound"),
            "message-bound",
            Run(n=4, crashes=[]),
        ),
    ],
    edits=[
        Edit("lambda n, f: f + 3", "lambda n, f: f + 4", "the declared bounds"),
        Edit("Hello(self.number, self.degree)", "Hello(self.number, 0)", "hellos"),
        Edit("Count(len(self.roll), signer)", "Count(self.n, signer)", "speaking"),
        Edit("self.roll == self.roll_before", "True", "closing-by-itself"),
        Edit("counts <= {len(self.roll)}", "True", "closing-by-itself"),
        Edit("self.closing = min(closes)", "self.closing = len(self.roll)", "hearing-a-close"),
        Edit("[self.number, *heard]", "heard", "taking-the-roll"),
        Edit("in self.roll_of(self.closing)}", "in self.roll}", "deciding"),
        Edit("count.signer or link", "link", "taking-the-roll"),
    ],
)
