"""What rank 0 does before and after the runs of a sweep."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import counted, option
from ftgr_mpi.files.output import check_distinct, check_writable, delivering
from ftgr_mpi.files.readers.source import PathLike
from ftgr_mpi.run.settings import check_choice
from ftgr_mpi.sweeping.digest import has_source, is_comparable
from ftgr_mpi.sweeping.plan import Point, deal, make_plan, parse_shard
from ftgr_mpi.sweeping.protocols import Loaded
from ftgr_mpi.sweeping.result import SweepResult
from ftgr_mpi.sweeping.rows import Row, point_of, write_csv
from ftgr_mpi.sweeping.runner import scenario_of
from ftgr_mpi.sweeping.table import SweepTable


@dataclass(frozen=True)
class Exports:
    csv: PathLike | None
    figures: PathLike | None
    format: str
    force: bool

    def check(self, table: SweepTable | None) -> None:
        check_choice("format", self.format, ("png", "svg"))
        outputs = [table.path, table.parts.folder, self.csv] if table else [self.csv]
        check_distinct(outputs, inputs=[])
        if self.csv is not None:
            check_writable(self.csv, self.force)
        self._figure_paths(outputs)

    def write(self, rows: list[Row]) -> list[PathLike]:
        written: list[PathLike] = []
        with delivering():
            if self.csv is not None:
                write_csv(self.csv, rows, self.force)
                written.append(self.csv)
            if paths := self._figure_paths([]):
                from ftgr_mpi.reporting.drawing import save_figures
                from ftgr_mpi.sweeping.figures import draw_sweep

                written += save_figures(draw_sweep(rows), paths, self.force)
        return written

    def _figure_paths(self, outputs: list[PathLike | None]) -> dict[str, Path]:
        if self.figures is None:
            return {}
        from ftgr_mpi.reporting.drawing import figure_paths  # matplotlib is slow to import
        from ftgr_mpi.sweeping.figures import FIGURE_NAMES

        return figure_paths(self.figures, FIGURE_NAMES, self.format, self.force, outputs)


@dataclass(frozen=True)
class SweepJob:
    output: PathLike | None
    axes: dict[str, Any]
    shard: str | None
    merge: bool
    abandon: bool
    redo: bool
    exports: Exports

    def open_table(self) -> SweepTable | None:
        return None if self.output is None else SweepTable(self.output)

    def prepare(self, protocols: Mapping[str, Loaded]) -> list[Point]:
        """Check everything, and return the runs that this job has to make."""
        self._check_options()
        plan = [] if self.merge else make_plan(self.axes, list(protocols))
        ours = plan if self.shard is None else deal(plan, *parse_shard(self.shard))
        for protocol, _ in protocols.values():
            if not protocol.has_block_form:  # it has a limit on n, best met before any run
                scenario_of(plan[-1], protocol)
        if not (table := self.open_table()):
            self.exports.check(None)
            return ours
        check_writable(table.path, force=True)
        codes = {name: code for name, (_, code) in protocols.items() if code}
        outdated = table.outdated(codes) if codes else []
        if outdated and not self.redo:
            if edited := [row for row in outdated if is_comparable(row["code"])]:
                raise self._refusal_of(edited)
            logging.getLogger("ftgr_mpi").warning(
                f"{self.output} has {_describe_runs(outdated)} from version 0.1.0, whose code "
                "cannot be compared with the present code. They are kept; if you have edited the "
                f"protocol since, add {option('redo', True)} to replace them"
            )
            outdated = []
        for name in codes:
            if not has_source(protocols[name].protocol.node):
                logging.getLogger("ftgr_mpi").warning(
                    f"the source of {name} cannot be found, so {self.output} will notice an edit "
                    "of it only if that changes a name or a constant"
                )
        finished = {} if outdated else table.finished()
        if self.merge and not finished and not (self.abandon and table.parts.planned()):
            raise InputError(f"{self.output}: there are no finished runs to merge")
        self.exports.check(table)
        if outdated:
            finished = table.merge(codes=codes)
        if plan:
            table.parts.note_plan(plan)
        return [point for point in ours if point not in finished]

    def conclude(self, todo: list[Point], fresh: list[Row]) -> SweepResult:
        rows, missing = sorted(fresh, key=point_of), len(todo) - len(fresh)
        written: list[PathLike] = []
        if (table := self.open_table()) and self.shard is not None:
            written = [table.parts.folder]
        elif table:
            if self.abandon:
                table.parts.forget_plans()
            planned = table.parts.planned() if self.merge else set(todo)
            finished = table.merge(fresh)
            rows, missing = list(finished.values()), len(planned - finished.keys())
            written = [table.path]
        if rows and not missing:
            written += self.exports.write(rows)
        return SweepResult(rows, len(fresh), missing, list(map(str, written)))

    def _refusal_of(self, outdated: list[Row]) -> InputError:
        return InputError(
            f"{self.output} has {_describe_runs(outdated)} from other code, or from another "
            f"version of Python; add {option('redo', True)} to replace them, or use another table"
        )

    def _check_options(self) -> None:
        shard, merge = option("shard"), option("merge", True)
        if self.shard is not None and (self.merge or self.exports.csv or self.exports.figures):
            raise InputError(
                f"{shard} goes without {merge}, {option('csv')} and {option('figures')}: "
                "merge afterwards"
            )
        if self.output is None and (self.shard is not None or self.merge):
            raise InputError(f"{merge if self.merge else shard} needs {option('output')}, a table")
        if self.abandon and not self.merge:
            raise InputError(f"{option('abandon', True)} needs {merge}")
        if self.redo and self.merge:
            raise InputError(f"{option('redo', True)} goes without {merge}, which runs nothing")


def _describe_runs(rows: list[Row]) -> str:
    names = " and ".join(sorted({row["protocol"] for row in rows}))
    return f"{counted(len(set(map(point_of, rows))), 'run')} of {names}"
