"""Fault-tolerant graph realization in the Congested Clique, on MPI ranks.

The names in `__all__` are the public API; submodules are not. Importing starts no MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ftgr_mpi.base.errors import FtgrError, InputError, Interrupted, ProtocolError
from ftgr_mpi.version import __version__

if TYPE_CHECKING:
    from ftgr_mpi.api.agree import Agreement, agree
    from ftgr_mpi.api.check import check
    from ftgr_mpi.api.read import read_degrees
    from ftgr_mpi.api.realize import realize
    from ftgr_mpi.api.report import report
    from ftgr_mpi.api.sweep import sweep
    from ftgr_mpi.api.verify import verify
    from ftgr_mpi.checking.result import CheckResult
    from ftgr_mpi.model.degrees import Degrees
    from ftgr_mpi.model.node import Bound, Node, Property
    from ftgr_mpi.model.schedule import Crash
    from ftgr_mpi.model.strategies import Adversary, Step
    from ftgr_mpi.overlay.quality import Quality
    from ftgr_mpi.protocols.registry import load_protocol
    from ftgr_mpi.run.result import Result
    from ftgr_mpi.run.summary import Summary
    from ftgr_mpi.sweeping.result import SweepResult
    from ftgr_mpi.trace.reader import Trace
    from ftgr_mpi.trace.verification import Verification

__all__ = [
    "Adversary",
    "Agreement",
    "Bound",
    "CheckResult",
    "Crash",
    "Degrees",
    "FtgrError",
    "InputError",
    "Interrupted",
    "Node",
    "Property",
    "ProtocolError",
    "Quality",
    "Result",
    "Step",
    "Summary",
    "SweepResult",
    "Trace",
    "Verification",
    "__version__",
    "agree",
    "check",
    "load_protocol",
    "read_degrees",
    "realize",
    "report",
    "sweep",
    "verify",
]

# Loaded on first use, so that the command can install its signal handlers before NumPy loads.
_HOMES = {
    "Adversary": "model.strategies",
    "Agreement": "api.agree",
    "Bound": "model.node",
    "CheckResult": "checking.result",
    "Crash": "model.schedule",
    "Degrees": "model.degrees",
    "Node": "model.node",
    "Property": "model.node",
    "Quality": "overlay.quality",
    "Result": "run.result",
    "Step": "model.strategies",
    "Summary": "run.summary",
    "SweepResult": "sweeping.result",
    "Trace": "trace.reader",
    "Verification": "trace.verification",
    "agree": "api.agree",
    "check": "api.check",
    "load_protocol": "protocols.registry",
    "read_degrees": "api.read",
    "realize": "api.realize",
    "report": "api.report",
    "sweep": "api.sweep",
    "verify": "api.verify",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
