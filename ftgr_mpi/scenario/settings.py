"""The options of a run, checked against each other and against n."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.numbers import quoted, whole_number
from ftgr_mpi.crashes.strategies import STRATEGIES
from ftgr_mpi.network.models import MODELS, Network
from ftgr_mpi.network.ports import KNOWLEDGE
from ftgr_mpi.realization.overlay import SHAPES

CUSTOM = "custom"  # stands for an adversary object
STEP_READINGS = ("late-timer", "any-sender", "commit-on-first")  # those that the engine can run


@dataclass(frozen=True)
class Settings:
    """Everything about a run but its degrees and its schedule. Every rank has a copy."""

    n: int
    model: str = "cc"
    capacity: int | None = None
    knowledge: str = "kt1"
    adversary: str | None = None
    faults: int | None = None
    seed: int = 0
    repair: bool = False
    connected: bool = False
    shape: str = SHAPES[0]
    reading: str | None = None

    @property
    def network(self) -> Network:
        return Network.of(self.model, self.n, self.capacity)

    def validated(self) -> "Settings":
        """The same settings with plain numbers, and the NCC's default capacity filled in."""
        check_choice("model", self.model, MODELS)
        check_choice("knowledge", self.knowledge, KNOWLEDGE)
        check_choice("shape", self.shape, SHAPES)
        if self.reading is not None:
            check_choice("reading", self.reading, STEP_READINGS)
        if self.model == "ncc" and self.knowledge == "kt0":
            raise InputError(
                "the NCC needs KT1, because a node must know which links lead to a group: "
                "use --model cc with --knowledge kt0"
            )
        capacity = self.capacity
        if capacity is not None:
            if self.model != "ncc":
                raise InputError("--capacity needs --model ncc: the Congested Clique has no cap")
            capacity = whole_number(capacity, "--capacity", lowest=1)
        return replace(
            self,
            capacity=Network.of(self.model, self.n, capacity).capacity,
            faults=self._validated_faults(),
            seed=whole_number(self.seed, "--seed"),
            repair=bool(self.repair),
            connected=bool(self.connected),
        )

    def _validated_faults(self) -> int | None:
        if self.adversary not in (None, CUSTOM):
            check_choice("adversary", self.adversary, STRATEGIES)
            if self.faults is None:
                raise InputError(f"--adversary {self.adversary} needs --faults")
        if self.faults is None:
            return None
        if self.adversary is None:
            raise InputError(f"--faults needs --adversary, one of {', '.join(STRATEGIES)}")
        return check_faults(self.faults, self.n)


def check_faults(faults: object, n: int) -> int:
    count = whole_number(faults, "--faults")
    if count >= n:
        raise InputError(f"--faults {count} is too many: one of the {n} nodes must survive")
    return count


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {option} {quoted(value)}; choose from {', '.join(choices)}")
