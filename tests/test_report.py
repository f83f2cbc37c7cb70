import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ftgr_mpi import realize


def images(page):
    found = re.findall(r'<img id="([\w-]+)"[^>]*base64,([^"]+)"', page)
    return {
        name: "".join(ElementTree.fromstring(base64.b64decode(svg)).itertext())
        for name, svg in found
    }


def test_the_page_is_self_contained_and_ids_stay_text(ftgr):
    hostile = "</script><b>$x^$"
    realize({hostile: 1, "$a_$": 1, "日本": 0}, crashes=[(hostile, 2, ["日本"])], trace="t.h5")
    done = ftgr("report", "t.h5", "-o", "r.html", "--figures", "f").succeeded()
    page = Path("r.html").read_text()
    assert done.err == ""
    assert "<b>" not in page
    assert "&lt;/script&gt;&lt;b&gt;" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert "$a_$" in images(page)["space-time"]
    assert sorted(path.stem for path in Path("f").glob("*.png")) == sorted(images(page))
    ftgr("report", "t.h5", "-o", "r.html").refused("--force")


@pytest.mark.parametrize(
    ("degrees", "options", "figure", "text"),
    [
        ([0], {}, "convergence", "no entry was ever in doubt"),
        ([1, 1, 1], {}, "overlay", "no graph was built"),
        ([2] * 9, {"model": "ncc", "adversary": "leader", "faults": 4}, "load", "cap, 4"),
        ([4] * 3000, {"adversary": "leader", "faults": 900}, "space-time", "part-way"),
    ],
)
def test_other_kinds_of_run(ftgr, degrees, options, figure, text):
    realize(degrees, trace="t.h5", **options)
    ftgr("report", "t.h5").succeeded()
    assert text in images(Path("t.html").read_text())[figure]
    assert Path("t.html").stat().st_size < 1_500_000
