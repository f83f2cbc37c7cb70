"""A small run node by node and round by round: the detail that the round table lacks."""

import json
from dataclasses import dataclass
from typing import NamedTuple

MAX_NODES = 32
MAX_ROUNDS = 1500


class Sending(NamedTuple):
    """One node's messages of one round."""

    sender: int
    kind: str
    leads: bool
    is_broadcast: bool
    is_cut: bool  # whether its crash kept any message of the step from going out
    heard_by: list[int]  # the running nodes that got one
    dropped_by: list[int]  # over the cap


class Row(NamedTuple):
    """One node at the end of a round, in words."""

    says: str
    heard: str
    why: str
    state: dict[str, str]


class Frame(NamedTuple):
    """One round. The rows are those that differ from the round before."""

    sendings: list[Sending]
    decisions: list[tuple[int, list[int]]]  # each node that halts, with the nodes of its D'
    rows: list[tuple[int, Row]]


@dataclass(frozen=True)
class Replay:
    frames: list[Frame]  # the first is before round 1

    def encode(self) -> bytes:
        return json.dumps(self.frames, separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Replay":
        return cls(
            [
                Frame(
                    [Sending(*sending) for sending in sendings],
                    [(node, view) for node, view in decisions],
                    [(node, Row(*row)) for node, row in rows],
                )
                for sendings, decisions, rows in json.loads(data)
            ]
        )

    def facts(self) -> object:
        """All that does not depend on wording."""
        return [frame[:2] for frame in self.frames]

    def views(self) -> dict[int, list[int]]:
        return {node: view for frame in self.frames for node, view in frame.decisions}

    def last_row(self, node: int) -> Row:
        return next(row for f in reversed(self.frames) for owner, row in f.rows if owner == node)


def is_small(n: int, rounds: int) -> bool:
    return n <= MAX_NODES and 0 < rounds <= MAX_ROUNDS
