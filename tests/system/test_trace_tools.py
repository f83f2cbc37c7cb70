"""Traces under the HDF5 1.10 tools, on a full disk, and in a browser."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from ftgr_mpi import realize
from tests.support.commands import EXAMPLE, FTGR, launch, long_run


def test_h5dump_and_h5ls_read_a_trace_and_a_sweep(ftgr):
    realize({"Zoë": 1, "b": 1, "c": 0}, crashes=[("c", 1, ["b"])], trace="t.h5")
    ftgr("sweep", "-o", "s.h5", "--nodes", 4).succeeded()
    assert "/rounds/messages" in launch("h5ls", "-r", "t.h5").succeeded().out
    assert "HALTED, HALTED, CRASHED" in launch("h5dump", "t.h5").succeeded().out
    assert '"slowest"' in launch("h5dump", "s.h5").succeeded().out


@pytest.fixture
def small_disk(work):
    Path("disk").mkdir()
    launch("mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", "disk").succeeded()
    yield Path("disk")
    launch("umount", "--lazy", "disk")


def test_a_full_disk(ftgr, work, small_disk):
    done = launch("mpirun", "-n", 2, *FTGR, "run", *long_run(work), "--trace", "disk/t.h5", "-q")
    done.refused("disk/t.h5: cannot be written: No space left")
    assert ftgr("verify", "disk/t.h5", "--json").json["difference"] is None
    Path("dense.txt").write_text("999\n" * 1000)
    ftgr("run", "dense.txt", "--graph", "disk/g.graphml").refused("No space left")
    assert [path.name for path in small_disk.iterdir()] == ["t.h5.partial"]


@pytest.fixture
def open_report(ftgr):
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(offline=True)
        complaints = []
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("requestfailed", lambda request: complaints.append(request.url))

        def show(trace):
            ftgr("report", trace, "-o", "r.html").succeeded()
            page.goto(Path("r.html").resolve().as_uri())
            assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 0).length") == 5
            return page

        yield show
        browser.close()
    assert complaints == []


def test_stepping_through_the_faulty_lists(ftgr, open_report):
    ftgr("run", *EXAMPLE, "--trace", "t.h5").succeeded()
    page = open_report("t.h5")
    node_3 = page.locator("#lists tr").nth(3).locator("td")
    expect(node_3).to_have_text(["listening", "faulty", "faulty", "hello"])
    for _ in range(3):
        page.click("#next")
    expect(page.locator("#when")).to_have_text("Round 5 of 10")
    expect(node_3).to_have_text(["listening", "kept", "smite", ""])
    page.locator("#step").press("End")
    expect(node_3).to_have_text(["halted", "kept", "dropped", "all-okay"])
    expect(page.locator("#next")).to_be_disabled()


def test_ids_are_shown_and_never_run(open_report):
    hostile = "</script><img src=x onerror=console.log(1)>"
    realize({hostile: 1, "b": 1}, crashes=[(hostile, 2, "none")], trace="t.h5")
    page = open_report("t.h5")
    expect(page.locator("#facts")).to_contain_text(hostile)
    expect(page.locator("#lists")).to_contain_text(f"on {hostile}")


def test_a_large_run_fits_a_phone(open_report):
    realize([4] * 3000, model="ncc", adversary="leader", faults=30, trace="t.h5")
    page = open_report("t.h5")
    page.set_viewport_size({"width": 390, "height": 800})
    expect(page.locator("#stepper")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
