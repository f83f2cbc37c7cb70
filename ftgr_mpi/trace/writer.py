"""Writing a trace so that a kill at any moment leaves every committed round readable.

All datasets are made first; then the file goes into SWMR mode, and only grows. A counter that is
flushed after the data says how many rounds are whole.
"""

import platform
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import import_module
from types import TracebackType
from typing import Any, Self

import h5py
import numpy as np

from ftgr_mpi.base.arrays import Array, Edges
from ftgr_mpi.base.errors import FtgrError, InputError, Interrupted
from ftgr_mpi.crashes.faults import Fault
from ftgr_mpi.files.growing import GrowingFile
from ftgr_mpi.files.hdf5 import LIBVER
from ftgr_mpi.files.output import writing_errors
from ftgr_mpi.files.source import PathLike
from ftgr_mpi.network.size import Meter, word_bits
from ftgr_mpi.parallel.world import World
from ftgr_mpi.protocols.paper import messages
from ftgr_mpi.run.execution import Outcome
from ftgr_mpi.run.journal import Batch
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.scenario.assembly import Scenario
from ftgr_mpi.trace import layout
from ftgr_mpi.trace.layout import RunState
from ftgr_mpi.version import __version__

_BYTES_PER_STRING = 40  # besides its text
_SPARE_BYTES = 1 << 18  # for metadata and part-filled chunks


class TraceWriter:
    def __init__(self, path: PathLike, scenario: Scenario, world: World, force: bool) -> None:
        self._name = path
        self._datasets: dict[str, h5py.Dataset] = {}
        self._file: h5py.File | None = None
        ids = scenario.ids
        id_bytes = ids.labels.nbytes
        if not ids.are_machine_integers:
            id_bytes = _BYTES_PER_STRING * len(ids) + len("".join(ids.texts()).encode())
        self._output = GrowingFile(path, force)
        try:
            with self._writing(id_bytes + scenario.values.nbytes):
                # No chunk cache: a write that fails must fail here, and not when the file closes.
                self._file = h5py.File(
                    self._output.draft, "w", libver=LIBVER, locking=False, rdcc_nbytes=0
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

    def append(self, batch: Batch) -> None:
        tables = {f"rounds/{name}": column for name, column in batch.columns.items()}
        self._extend(tables | crash_tables(batch.faults))
        with self._writing():
            self._mark("committed_rounds", batch.first_round + len(batch) - 1)

    def finish(self, outcome: Outcome, summary: Summary, edges: Edges) -> None:
        self._extend(final_tables(outcome, edges))
        with self._writing():
            for name, value in summary_values(summary).items():
                self._mark(f"result/{name}", value)
            for name in layout.REMARKS:
                remark = getattr(summary, name) or ""
                text = remark if isinstance(remark, str) else "\n".join(remark)
                self._mark(f"result/{name}", text.encode()[: layout.TEXT_BYTES])
            self._mark("status", RunState.COMPLETE)
            self._close()
            self._output.publish()

    def _lay_out(self, file: h5py.File, scenario: Scenario, world: World) -> None:
        file.attrs.update(format=layout.FORMAT, format_version=layout.VERSION)
        file.create_group("software").attrs.update(_software(world))
        file.create_group("parameters").attrs.update(_parameters(scenario, world))

        ids = scenario.ids
        labels = (
            ids.labels if ids.are_machine_integers else np.array(ids.texts(), h5py.string_dtype())
        )
        for name, data in {"ids": labels, "degrees": scenario.values}.items():
            dataset = file.create_dataset(f"input/{name}", data=data)
            dataset.attrs["description"] = layout.INPUT_DESCRIPTIONS[name]
        if not ids.are_machine_integers:
            file["input/ids"].attrs["are_integers"] = all(type(i) is int for i in ids.labels)

        growing = _under("rounds", layout.ROUNDS) | _under("crashes", layout.CRASHES) | layout.FINAL
        for name, (type_code, description) in growing.items():
            dtype = np.dtype(type_code)  # "2i4" is a row of two
            rows = min(max(len(ids) // 8, 64), 1 << 17) if name in layout.FINAL else 512
            self._datasets[name] = file.create_dataset(
                name,
                shape=(0, *dtype.shape),
                maxshape=(None, *dtype.shape),
                chunks=(rows, *dtype.shape),
                dtype=dtype.base,
                fill_time="never",
            )
            self._datasets[name].attrs["description"] = description
        single = layout.MARKERS | _under("result", layout.SUMMARY | layout.REMARKS)
        for name, (type_code, description) in single.items():
            self._datasets[name] = file.create_dataset(name, data=np.zeros((), type_code))
            self._datasets[name].attrs["description"] = description

    def _extend(self, tables: dict[str, Array]) -> None:
        with self._writing(sum(rows.nbytes for rows in tables.values())):
            for name, rows in tables.items():
                if len(rows):
                    dataset = self._datasets[name]
                    start = len(dataset)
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


def crash_tables(faults: Sequence[Fault]) -> dict[str, Array]:
    runs = [run for fault in faults for run in fault.reach.ranges]
    return {
        "crashes/node": np.array([fault.node for fault in faults]),
        "crashes/round": np.array([fault.round for fault in faults]),
        "crashes/fraction": np.array([fault.reach.fraction for fault in faults]),
        "crashes/seed": np.array([fault.reach.seed for fault in faults]),
        "crashes/run_count": np.array([len(fault.reach.ranges) for fault in faults]),
        "crashes/runs": np.array(runs).reshape(-1, 2),
    }


def final_tables(outcome: Outcome, edges: Edges) -> dict[str, Array]:
    return {
        "nodes/fate": outcome.fates,
        "nodes/last_round": outcome.last_rounds,
        "nodes/settled_step": outcome.settled_steps,
        "result/nodes": outcome.view.nodes,
        "result/degrees": outcome.view.degrees,
        "result/edges": edges,
    }


def summary_values(summary: Summary) -> dict[str, int]:
    values = {name: getattr(summary, name) for name in layout.SUMMARY}
    return {name: layout.ABSENT if value is None else value for name, value in values.items()}


def _under(group: str, datasets: dict[str, Any]) -> dict[str, Any]:
    return {f"{group}/{name}": entry for name, entry in datasets.items()}


def _software(world: World) -> dict[str, str]:
    return {
        "ftgr_mpi": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
        "mpi4py": import_module("mpi4py").__version__,  # the package alone starts no MPI
        "mpi": world.library,
    }


def _parameters(scenario: Scenario, world: World) -> dict[str, Any]:
    settings = scenario.settings
    word = word_bits(settings.n, scenario.values)
    return {name: value for name, value in asdict(settings).items() if value is not None} | {
        "ranks": world.size,
        "rounds_per_step": settings.network.rounds_per_step,
        "word_bits": word,
        "budget_bits": Meter(messages.layout(settings.knowledge == "kt0"), word).budget,
    }
