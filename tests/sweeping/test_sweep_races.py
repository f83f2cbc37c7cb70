"""Jobs that meet on one table: step by step at chosen interleavings, and as real processes."""

import errno
import io
import json
import os
import sys
import threading
from contextlib import ExitStack, suppress
from itertools import product
from pathlib import Path
from random import Random

import pytest

from ftgr_mpi.sweeping import table
from ftgr_mpi.sweeping.rows import COLUMNS, as_row, point_of
from ftgr_mpi.sweeping.table import SweepTable, read_if_there
from tests.support.commands import background, finish


def row(n):
    stored = {name: kind(1) for name, (kind, _) in COLUMNS.items()}
    return as_row(stored | {"n": n, "params": "{}"})


def stored():
    return {point.n for point in SweepTable("s.h5").finished()}


class Killed(BaseException):
    pass


class Job(threading.Thread):
    """Moves only when told to, by one call to the file system at a time."""

    def __init__(self, work):
        super().__init__(daemon=True)
        self.work, self.error, self.is_over, self.is_killed = work, None, False, False
        self.allowed, self.go, self.paused = 0, threading.Semaphore(0), threading.Semaphore(0)
        self.start()
        self.paused.acquire()

    def run(self):
        try:
            with suppress(Killed):
                self.pause()
                self.work()
        except Exception as error:
            self.error = error
        self.is_over = True
        self.paused.release()

    def pause(self):
        if not self.allowed and not self.is_killed:
            self.paused.release()
            self.go.acquire()
        if self.is_killed:
            raise Killed  # at every later call too, so it cleans nothing up
        self.allowed -= 1

    def advance(self, steps=10**6):
        if not self.is_over:
            self.allowed = steps
            self.go.release()
            self.paused.acquire()
        if self.error:
            raise self.error

    def kill(self):
        self.is_killed = True
        self.advance()


@pytest.fixture
def stepwise(work, monkeypatch):
    """Jobs pause before each call that others can see. The table is JSON, which is quicker."""

    def pause():
        if isinstance(job := threading.current_thread(), Job):
            job.pause()

    def paused(call):
        return lambda *args, **options: pause() or call(*args, **options)

    def open_slowly(path, mode="r", *args, real=io.open, **options):
        pause()
        with ExitStack() as stack:
            stream = stack.enter_context(real(path, mode, *args, **options))
            if mode != "rb":
                pause()
            stack.pop_all()
        return stream

    for name in ("open", "listdir", "scandir", "mkdir", "rmdir", "rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, paused(getattr(os, name)))
    monkeypatch.setattr(io, "open", open_slowly)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(table.time, "sleep", lambda _: None)
    monkeypatch.setattr(table, "_image", lambda rows: json.dumps(rows).encode())
    monkeypatch.setattr(
        SweepTable, "_read_table", lambda self: json.loads(read_if_there(self.path) or "[]")
    )


class Scene:
    """Whoever reads must see every run that had been noted when the reading began."""

    def __init__(self, monkeypatch, folder):
        folder.mkdir()
        monkeypatch.chdir(folder)
        SweepTable("s.h5").parts.note_run(row(0))
        self.noted = {0}

    def shard(self, n):
        parts = SweepTable("s.h5").parts
        parts.note_plan([point_of(row(n)), point_of(row(n + 1))])
        for number in (n, n + 1):
            parts.note_run(row(number))
            self.noted.add(number)

    def merge(self, n):
        before = self.noted | {n}
        assert {point.n for point in SweepTable("s.h5").merge([row(n)])} >= before
        self.noted.add(n)

    def read(self, _):
        before = set(self.noted)
        assert stored() >= before

    def job(self, role, n):
        return Job(lambda: getattr(self, role)(n))

    def check_end(self):
        assert stored() >= self.noted
        SweepTable("s.h5").parts.forget_plans()
        self.merge(99)
        assert [path.name for path in Path().iterdir()] == ["s.h5"]


@pytest.mark.parametrize("role", ["merge", "shard", "read"])
def test_meeting_a_merge_half_way(stepwise, work, monkeypatch, role):
    pauses = [(i, j) for i, j in product(range(1, 24), repeat=2) if (i - j) % 4 == 0]
    for i, j in pauses:
        scene = Scene(monkeypatch, work / f"{i}-{j}")
        first, second = scene.job(role, 10), scene.job("merge", 20)
        first.advance(i)
        second.advance(j)
        were_over = first.is_over and second.is_over
        first.advance()
        second.advance()
        scene.check_end()
    assert were_over  # so the pauses reach to the end of both


def test_a_journal_that_grows_throughout_a_merge(stepwise, work, monkeypatch):
    scene, parts = Scene(monkeypatch, work / "scene"), SweepTable("s.h5").parts
    merge = scene.job("merge", 1000)
    while not merge.is_over:
        parts.note_run(row(n := len(scene.noted)))
        scene.noted.add(n)
        merge.advance(1)
    scene.check_end()


def test_random_interleavings_with_kills(stepwise, work, monkeypatch):
    for seed in range(40):
        generator, scene = Random(seed), Scene(monkeypatch, work / str(seed))
        roles = ["merge", "merge", "merge", "shard", "shard", "read"]
        jobs = [scene.job(role, 10 * (i + 1)) for i, role in enumerate(roles)]
        while jobs := [job for job in jobs if not job.is_over]:
            job = generator.choice(jobs)
            job.kill() if generator.random() < 0.04 else job.advance(
                generator.choice([1, 1, 2, 4, 9, 20])
            )
        scene.check_end()


def test_a_table_that_another_host_replaces_is_read_again(work, monkeypatch):
    SweepTable("s.h5").merge([row(1)])
    errors, read = [OSError(errno.ESTALE, "Stale file handle")], Path.read_bytes

    def stale_once(path):
        if errors:
            raise errors.pop()
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", stale_once)
    assert stored() == {1}


def test_real_processes_lose_nothing(work):
    Path("link.h5").symlink_to("s.h5")
    program = """
import sys
from ftgr_mpi import sweep
for seed in range(4):
    result = sweep(sys.argv[1], nodes=sys.argv[2], seeds=seed, faults=0, adversary="early")
    assert (result.new, result.missing) == (2, 0)
"""
    with ExitStack() as stack:
        processes = [
            stack.enter_context(background(sys.executable, "-c", program, name, n))
            for n, name in enumerate(["s.h5", "s.h5", "link.h5"], 2)
        ]
        for process in processes:
            finish(process).succeeded()
    assert len(SweepTable("s.h5").finished()) == 3 * 4 * 2
    assert sorted(path.name for path in work.iterdir()) == ["link.h5", "s.h5"]
