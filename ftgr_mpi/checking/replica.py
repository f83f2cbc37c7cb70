"""The program that `determinism` starts in other processes, to replay nodes and describe them.

It reads a job from standard input and writes one JSON object to standard output. Several copies
start for every check, so it must not import NumPy, which takes longer than all the rest.
"""

import json
import os
import pickle
import random
import sys
import sysconfig
from collections.abc import Iterator
from hashlib import sha256
from types import FrameType
from typing import Any, NamedTuple

from ftgr_mpi.hosting.importing import import_class
from ftgr_mpi.hosting.snapshot import portable_text
from ftgr_mpi.model.blame import in_one_line
from ftgr_mpi.model.node import Node

_PYTHONS_FOLDERS = ("<frozen", sysconfig.get_path("stdlib"))
_LIBRARY_FOLDERS = (*_PYTHONS_FOLDERS, *map(sysconfig.get_path, ("purelib", "platlib")))
_OUTSIDE_INPUTS = {"getpid", "times", "open", "input", "datetime.now", "datetime.utcnow"}
# These make a NumPy generator from the system's entropy, and then overwrite its state.
_RESEEDING = {"RandomState", "copy", "deepcopy", "loads"}


class History(NamedTuple):
    """All that one node has been given, from which its state must follow."""

    arguments: tuple[int, int, int, int | None, str]  # of `Node.__init__`; the first is its number
    inboxes: tuple[list[tuple[int, Any]], ...]  # one for each step
    speaks_next: bool  # whether it goes on to speak in the step after those


def replay(node_type: type[Node], history: History) -> Iterator[Any]:
    """Yield what the node says in each step, and at last the node itself."""
    node = object.__new__(node_type)
    Node.__init__(node, *history.arguments)
    node_type.start(node)
    for step in range(1, len(history.inboxes) + history.speaks_next + 1):
        if (said := node_type.speak(node, step)) is not None:
            node_type.leads(node)
        yield said
        if step <= len(history.inboxes):
            node_type.hear(node, step, list(history.inboxes[step - 1]))
    yield node


def digests(node_type: type[Node], history: History) -> list[str]:
    """A short digest of each thing that `replay` yields. An exception ends the list with "!"."""
    found = []
    try:
        for value in replay(node_type, history):
            found.append(sha256(portable_text(value).encode()).hexdigest()[:12])
    except Exception as error:
        found.append(f"!{in_one_line(error)}")
    return found


class OutsideInputs:
    """A profiler that notes the first call by which a node reads a clock, a file or entropy.

    Comparing replays would miss such a call if its result seldom changes what the node does.
    """

    def __init__(self, node_type: type[Node]) -> None:
        self.found: str | None = None
        self._unseeded: set[object] = set()  # generators whose seed came from the system
        methods = (method for base in node_type.__mro__ for method in vars(base).values())
        self._own_files = {each.__code__.co_filename for each in methods if _has_code(each)}

    def __call__(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "call" and frame.f_code is random.Random.seed.__code__:
            is_seeded = frame.f_locals["a"] is not None
            (self._unseeded.discard if is_seeded else self._unseeded.add)(frame.f_locals["self"])
        elif event == "c_call" and not self.found:
            self._note_call(frame, function)

    def _note_call(self, frame: FrameType, function: Any) -> None:
        name, owner = function.__name__, function.__self__
        module = getattr(function, "__module__", None)
        if isinstance(owner, random.Random) and name == "setstate":
            self._unseeded.discard(owner)
        elif isinstance(owner, random.Random) and name != "seed" and owner in self._unseeded:
            self._note("it draws from a generator that has no seed", frame, through_python=True)
        elif function is os.urandom:
            self._note("it draws on the system's random numbers", frame, through_python=True)
        elif module == "time" and name != "sleep":
            self._note(f"it calls `time.{name}`", frame)
        elif function.__qualname__ in _OUTSIDE_INPUTS:
            self._note(f"it calls `{function.__qualname__}`", frame)

    def _note(self, why: str, frame: FrameType, through_python: bool = False) -> None:
        """Note a call of the user's code. Those of libraries, such as `logging`, do not count."""
        while through_python and frame.f_back and _is_in_python(frame):
            frame = frame.f_back
        file = frame.f_code.co_filename
        is_users = file in self._own_files or not file.startswith(_LIBRARY_FOLDERS)
        if is_users and not (through_python and _RESEEDING.intersection(frame.f_code.co_names)):
            # Code that came in a pickle may have lost the name of its file.
            place = frame.f_code.co_qualname if file.startswith("<") else file
            self.found = f"{why} ({place}, line {frame.f_lineno})"


def _has_code(value: object) -> bool:
    return type(value) is type(_has_code)


def _is_in_python(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    return file.startswith(_PYTHONS_FOLDERS) and "-packages" not in file


def find_outside_input(node_type: type[Node], histories: list[History]) -> str | None:
    profiler = OutsideInputs(node_type)
    sys.setprofile(profiler)
    try:
        for history in histories:
            list(replay(node_type, history))
    finally:
        sys.setprofile(None)
    return profiler.found


def main(is_profiled: bool) -> None:
    """The job is two pickles: the protocol's name or None, and then its class and the histories."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever the protocol prints must stay out of the answer
    try:
        if source := pickle.load(sys.stdin.buffer):
            import_class(source)  # the second pickle refers to its module
        node_type, histories = pickle.load(sys.stdin.buffer)
        answer: dict[str, Any] = {"digests": [digests(node_type, each) for each in histories]}
        if is_profiled and not any(each[-1].startswith("!") for each in answer["digests"]):
            answer["outside_input"] = find_outside_input(node_type, histories)
    except Exception as error:
        answer = {"failure": in_one_line(error)}
    with answers:
        json.dump(answer, answers)
