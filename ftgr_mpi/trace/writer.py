"""Writing a trace so that a kill at any moment leaves every committed round readable.

All datasets are made first; then the file goes into SWMR mode, and only grows. A counter that is
flushed after the data says how many rounds are whole.
"""

import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import import_module
from types import TracebackType
from typing import Any, Self

import h5py
import numpy as np

from ftgr_mpi.base.arrays import Array, Edges
from ftgr_mpi.base.errors import FtgrError, InputError, Interrupted
from ftgr_mpi.files.growing import GrowingFile
from ftgr_mpi.files.hdf5 import LIBVER
from ftgr_mpi.files.output import writing_errors
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.model.messages import Codec
from ftgr_mpi.model.protocol import Protocol
from ftgr_mpi.parallel.world import World
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.forecast import expected_rounds
from ftgr_mpi.run.round_table import RoundRows
from ftgr_mpi.run.scenario import Scenario
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace import layout, tables
from ftgr_mpi.trace.layout import RunState, printable
from ftgr_mpi.trace.replay import replay_to_store
from ftgr_mpi.version import __version__

_BYTES_PER_STRING = 40  # besides its text
_SPARE_BYTES = 1 << 18  # for metadata and small chunks


class TraceWriter:
    def __init__(self, path: PathLike, scenario: Scenario, world: World, force: bool) -> None:
        self._name, self._scenario = path, scenario
        self._lost: dict[int, int] = {}
        self._datasets: dict[str, h5py.Dataset] = {}
        self._file: h5py.File | None = None
        ids = scenario.ids
        id_bytes = ids.labels.nbytes
        if not ids.are_machine_integers:
            id_bytes = _BYTES_PER_STRING * len(ids) + len("".join(ids.texts()).encode())
        self._output = GrowingFile(path, force)
        try:
            with self._writing(id_bytes + scenario.values.nbytes):
                self._file = h5py.File(
                    self._output.draft,
                    "w",
                    libver=LIBVER,
                    locking=False,
                    rdcc_nbytes=0,  # a write that fails must fail here, not when the file closes
                    fs_strategy="page",  # a kill can tear a header that lies across two pages
                )
                self._lay_out(self._file, scenario, world)
                self._file.swmr_mode = True
                self._output.show()
        except BaseException:
            with suppress(Exception):
                self._close()
            self._output.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._file is not None:  # the run did not finish, and the file keeps its partial name
            was_asked = isinstance(error, Interrupted | KeyboardInterrupt)
            with suppress(Exception):
                self._mark("status", RunState.INTERRUPTED if was_asked else RunState.FAILED)
            with suppress(Exception):
                self._close()
        if (aside := self._output.close()) and isinstance(error, FtgrError):
            error.args = (f"{error}; this run lost its .partial file and saved itself as {aside}",)

    def append(self, round_rows: RoundRows) -> None:
        self._extend(
            layout.under("rounds", round_rows.columns) | tables.encode_crashes(round_rows.faults)
        )
        self._note_lost(round_rows.lost)
        with self._writing():
            self._mark("committed_rounds", round_rows.first_round + len(round_rows) - 1)

    def finish(self, outcome: Outcome, summary: Summary, edges: Edges) -> None:
        replay = replay_to_store(self._scenario, outcome)
        tables = final_tables(self._scenario, outcome, edges)
        self._extend(tables | {"replay": np.frombuffer(replay, dtype=np.uint8)})
        self._note_lost(outcome.lost)
        with self._writing():
            for name, value in (figures(summary) | sealed(summary, replay)).items():
                self._mark(f"result/{name}", value)
            self._mark("status", RunState.COMPLETE)
            self._close()
            self._output.publish()

    def _lay_out(self, file: h5py.File, scenario: Scenario, world: World) -> None:
        file.attrs.update(format=layout.FORMAT, format_version=layout.VERSION)
        file.attrs["protocol_description"] = docstring(scenario.protocol)
        file.create_group("software").attrs.update(software(world))
        file.create_group("parameters").attrs.update(parameters(scenario))
        file.create_group("rounds", track_order=True)

        ids = scenario.ids
        labels = (
            ids.labels if ids.are_machine_integers else np.array(ids.texts(), h5py.string_dtype())
        )
        for name, data in {"ids": labels, "degrees": scenario.values}.items():
            dataset = file.create_dataset(f"input/{name}", data=data)
            dataset.attrs["description"] = layout.INPUT_DESCRIPTIONS[name]
        if not ids.are_machine_integers:
            file["input/ids"].attrs["are_integers"] = all(type(i) is int for i in ids.labels)

        rounds = expected_rounds(scenario)
        for name, (type_code, description) in layout.growing(scenario.protocol).items():
            dtype = np.dtype(type_code)
            rows = _chunk_rows(name, len(ids), rounds)
            self._datasets[name] = file.create_dataset(
                name,
                shape=(0, *dtype.shape),
                maxshape=(None, *dtype.shape),
                chunks=(rows, *dtype.shape),
                dtype=dtype.base,
                fill_time="never",
            )
            self._datasets[name].attrs["description"] = printable(description)
        for name, (type_code, description) in layout.SINGLE.items():
            self._datasets[name] = file.create_dataset(name, data=np.zeros((), type_code))
            self._datasets[name].attrs["description"] = description

    def _note_lost(self, lost: Mapping[int, int]) -> None:
        if lost != self._lost:
            self._lost = dict(lost)
            ranks, rounds = np.array(sorted(lost.items())).T
            self._extend({"lost/round": rounds, "lost/rank": ranks}, anew=True)

    def _extend(self, tables: Mapping[str, Array], anew: bool = False) -> None:
        tables = {name: rows for name, rows in tables.items() if len(rows)}
        last_chunks = sum(8 * self._datasets[name].chunks[0] for name in tables)
        with self._writing(last_chunks + sum(rows.nbytes for rows in tables.values())):
            for name, rows in tables.items():
                dataset = self._datasets[name]
                start = 0 if anew else len(dataset)
                dataset.resize(start + len(rows), axis=0)
                dataset[start:] = np.ascontiguousarray(rows, dtype=dataset.dtype)
                dataset.flush()

    def _mark(self, name: str, value: object) -> None:
        dataset = self._datasets[name]
        dataset[()] = np.array(value, dtype=dataset.dtype)
        dataset.flush()

    def _close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    @contextmanager
    def _writing(self, size: int = 0) -> Iterator[None]:
        """HDF5 recovers badly from a failed write, so first try for the room in a scratch file."""
        with writing_errors(self._name):
            if size:
                self._output.check_room(size + size // 8 + _SPARE_BYTES)
            try:
                yield
            except RuntimeError as error:  # how h5py reports a failed flush
                code = re.search(r"errno = (\d+)", str(error))
                raise OSError(int(code[1]) if code else 0, str(error)) from None
            except OSError as error:
                if "unable to lock file" in str(error):
                    cause = "locks fail here; unset HDF5_USE_FILE_LOCKING, which demands one"
                    raise InputError(f"{self._name}: cannot be written: {cause}") from None
                raise


def _chunk_rows(name: str, n: int, rounds: int) -> int:
    """Every chunk costs a write and a read of its own, and the last is seldom full."""
    if name == "replay":
        return 1 << 12
    if name.startswith(("nodes/", "result/")):
        return min(max(n // 8, 64), 1 << 17)
    return min(max((rounds if name.startswith("rounds/") else n) // 16, 512), 1 << 12)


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
        "params": None,
        "fair": scenario.settings.fair or None,
        "ranks": scenario.ranks,
        "rounds_per_step": scenario.settings.network.rounds_per_step,
        "word_bits": word,
        "budget_bits": budget and min(budget, 2**63 - 1),
    }
    return {name: value for name, value in values.items() if value is not None}


def docstring(protocol: Protocol) -> str:
    """What the author of a protocol says about it."""
    return printable(" ".join(str(protocol.node.__doc__ or "").split())[: layout.TEXT_BYTES])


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


def sealed(summary: Summary, replay: bytes = b"") -> dict[str, bytes]:
    """The sentences as they are stored, and the seal."""
    remarks = {name: getattr(summary, name) or "" for name in layout.REMARKS}
    texts = {k: v if isinstance(v, str) else "\n".join(v) for k, v in remarks.items()}
    stored = {k: v.encode(errors="replace")[: layout.TEXT_BYTES] for k, v in texts.items()}
    return stored | {"seal": layout.seal_of(stored | {"replay": replay})}
