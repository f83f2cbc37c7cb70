"""Where a replay comes from: a built-in protocol is run again, and a user's is in the trace."""

import io
from contextlib import redirect_stderr, redirect_stdout, suppress
from itertools import islice

from ftgr_mpi.base.errors import InputError, ProtocolError
from ftgr_mpi.model.strategies import Scheduled
from ftgr_mpi.protocols.registry import BUILT_IN, find_protocol
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.scenario import Scenario
from ftgr_mpi.trace import remarks
from ftgr_mpi.trace.replay import Replay, is_small
from ftgr_mpi.trace.replayer import Replayer
from ftgr_mpi.trace.trace_file import TraceFile

MAX_BYTES = 1 << 20


def replay_to_store(scenario: Scenario, outcome: Outcome) -> bytes:
    """Empty if there is no need, if it is too large, or if the class does not repeat itself."""
    totals = outcome.totals
    if scenario.protocol.name in BUILT_IN or not is_small(scenario.settings.n, totals.rounds):
        return b""
    aside = io.StringIO()  # the class has printed all this once already
    with suppress(Exception, SystemExit), redirect_stdout(aside), redirect_stderr(aside):
        replayer, frames, size = Replayer(scenario, outcome.faults), [], 0
        for frame in islice(replayer.frames(), totals.rounds + 2):
            frames.append(frame)
            if (size := size + len(Replay([frame]).encode())) > MAX_BYTES:
                return b""
        replay = Replay(frames)
        views = replay.views()
        lowest = views[min(views)] if views else []
        if (len(frames) - 1, sum(replayer.messages), len(views), lowest) == (
            totals.rounds,
            totals.messages,
            outcome.coordinator.halted,
            outcome.view.nodes.tolist(),
        ):
            return replay.encode()
    return b""


def replay_of(trace_file: TraceFile) -> Replay | None:
    """For a small run. One of a user's protocol must also be complete, and have stored it."""
    if not is_small(trace_file.settings.n, trace_file.round_count):
        return None
    if not trace_file.protocol:
        if not trace_file.complete or not trace_file.wording["replay"]:
            return None
        if not remarks.is_intact(trace_file.wording):
            raise InputError(f"{trace_file.path}: its replay was altered; see ftgr verify")
        with trace_file.reading():
            return Replay.decode(trace_file.wording["replay"])
    protocol = find_protocol(trace_file.protocol.name, trace_file.settings.reading)
    strategy = Scheduled(trace_file.network, trace_file.faults)
    replayer = Replayer(
        Scenario(trace_file.settings, protocol, trace_file.ids, trace_file.degrees, strategy),
        trace_file.faults,
    )
    with suppress(ProtocolError):
        frames = list(islice(replayer.frames(), trace_file.round_count + 1))
        if replayer.messages == trace_file.column("messages").tolist():
            return Replay(frames)
    raise InputError(f"{trace_file.path}: its rounds do not match a replay; see ftgr verify")
