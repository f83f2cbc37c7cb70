"""What a trace says about a run. The writer stores it, and `verify` works it out again."""

import platform
from dataclasses import asdict
from importlib import import_module
from typing import Any

import h5py
import numpy as np

from ftgr_mpi.base.arrays import Array, Edges
from ftgr_mpi.model.messages import Codec
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.scenario import Scenario
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace import layout
from ftgr_mpi.version import __version__

SOFTWARE = ("ftgr_mpi", "python", "numpy", "h5py", "hdf5", "mpi4py", "mpi")


def software(world: World) -> dict[str, str]:
    mpi4py = import_module("mpi4py")  # the package alone starts no MPI
    libraries = np.__version__, h5py.__version__, h5py.version.hdf5_version, mpi4py.__version__
    versions = __version__, platform.python_version(), *libraries, world.library
    return dict(zip(SOFTWARE, versions, strict=True))


def parameters(scenario: Scenario) -> dict[str, Any]:
    node, word = scenario.protocol.node, scenario.rules.word
    budget = None if node.max_words is None else Codec(node.messages, word).bits(node.max_words)
    values = asdict(scenario.settings) | {
        "protocol": printable(scenario.settings.protocol),
        "ranks": scenario.ranks,
        "rounds_per_step": scenario.settings.network.rounds_per_step,
        "word_bits": word,
        "budget_bits": budget and min(budget, 2**63 - 1),
    }
    return {name: value for name, value in values.items() if value is not None}


def docstring(protocol: Protocol) -> str:
    """What the author of a protocol says about it."""
    return printable(" ".join(str(protocol.node.__doc__ or "").split())[: layout.TEXT_BYTES])


def printable(text: str) -> str:
    """Users' text, without what HDF5 cannot hold or a terminal would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in text)


def final_tables(scenario: Scenario, outcome: Outcome, edges: Edges) -> dict[str, Array]:
    tables = {
        "nodes/fate": outcome.fates,
        "nodes/last_round": outcome.coordinator.last_rounds(),
        "result/nodes": outcome.view.nodes,
        "result/degrees": outcome.view.degrees,
        "result/edges": edges,
    }
    if node_column := scenario.protocol.node_column:
        tables[f"nodes/{node_column[0]}"] = outcome.totals.node_column_values(scenario.settings.n)
    return tables


def figures(summary: Summary) -> dict[str, Any]:
    """A total that outgrows 64 bits is stored as absent. Its column still adds up to it."""
    values = {name: getattr(summary, name) for name in layout.SUMMARY}
    return {k: layout.ABSENT if v is None or v >= 2**63 else v for k, v in values.items()}
