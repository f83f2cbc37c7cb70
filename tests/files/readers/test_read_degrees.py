import gzip
import io

import numpy as np
import pytest

from ftgr_mpi import InputError, read_degrees
from ftgr_mpi.base import limits

PLAIN = {1: 3, 2: 2, 3: 1}
NAMED = {"Zoë": 3, "a b": 2, "c": 1}
TABLE = "id,degree\nZoë,3\na b,2\nc,1\n"


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_degrees(folder / name, **options)


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("d.txt", "3\n2\n1"),
        ("d.txt", "3 2\t1\n"),
        ("d.txt", "3,2, 1,\n"),
        ("d.txt", "3;2;1"),
        ("d.txt", "[3, 2, 1]"),
        ("d.txt", "degrees = [3, 2,\n 1]\n"),
        ("d.txt", "(3 2 1)"),
        ("d.txt", "# the degree of each node\n\n3  # hub\r\n2\r1\n\x1a"),
        ("d.txt", "3.0\n+2\n1.000000000000000000e+00\n"),
        ("d.txt", "3.000\n2.000\n1.000\n"),
        ("d.txt", "3\xa02\xa01"),
        ("d.csv", '"3"\n"2"\n"1"\n'),
        ("d.csv", "Degree\n3\n\n2\n1\n"),
        ("d.csv", ",degree\n0,3\n1,2\n2,1\n"),
        ("d.csv", "colour,degree\nred,3\nred,2\nblue,1\n"),
        ("d.csv", "id,degree\n3.0,1\n1.0,3\n2.0,2\n"),
        ("d.txt", "# id degree\n3 1\n1 3\n2 2\n"),
        ("d.json", "[3, 2.0, 1]"),
        ("d.json", '{"degrees": [3, 2, 1]}'),
        ("d.json", '{"3": 1, "1": 3, "2": 2}'),
        ("d.json", '[{"id": 2, "degree": 2}, {"id": 1, "degree": 3}, {"id": 3, "degree": 1}]'),
        ("d.npy", npy(np.array([3, 2, 1], np.uint8))),
        ("d.npy.gz", gzip.compress(npy(np.array([[3.0], [2.0], [1.0]])), mtime=0)),
        ("d.txt.gz", gzip.compress(b"3 2 1", mtime=0)),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_forms_of_a_plain_sequence(tmp_path, name, content):
    assert dict(read(tmp_path, name, content)) == PLAIN


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace(",", ";"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        '"","id","degree"\n"1","Zoë",3\n"2","a b",2\n"3","c",1\n',
        "sep=;\n" + TABLE.replace(",", ";").replace("3", "3,0"),
        " Node ID ,DEGREE\n" + TABLE[10:],
        "Degrees, March 2026\n,\n" + TABLE,
        "Overlay plan,\nYear,2026\n" + TABLE,
        "# id,degree of each\n" + TABLE + "# the end, really\n\n,\n",
        'id,note,degree\nZoë,"x,\ny",3\n"a b",,2\nc,5" disk,1\n',
        ",id,degree\n0,Zoë,3\n1,a b,2\n2,c,1\n",
        ",degree\nZoë,3\na b,2\nc,1\n",
        "degree,id,\n3,Zoë,\n2,a b,\n1,c,\n",
    ],
    ids=lambda value: repr(value)[:30],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert dict(read(tmp_path, "d.csv", content)) == NAMED


@pytest.mark.parametrize(
    ("ids", "ordered"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        (["10", "9", "x"], ["10", "9", "x"]),
        (["010", "9", "7"], ["7", "9", "010"]),
        ([str(2**70), "1"], [1, 2**70]),
        (["NA", "null", "1e3"], ["1e3", "NA", "null"]),
        (['"#general"', "a"], ["#general", "a"]),
        (["peer-10", "peer-1", "peer-é", "peer-"], ["peer-", "peer-1", "peer-10", "peer-é"]),
        (["b" * 9 + "2", "a", "b" * 9 + "1"], ["a", "b" * 9 + "1", "b" * 9 + "2"]),
        (["b" * 99, "a"], ["a", "b" * 99]),
    ],
)
def test_ids_are_sorted_and_unchanged(tmp_path, ids, ordered):
    text = "id,degree\n" + "".join(f"{label},0\n" for label in ids)
    assert list(read(tmp_path, "d.csv", text)) == ordered


def test_only_western_text_is_read_without_naming_its_code_page(tmp_path):
    content = "id,degree\nМосква,0\n".encode("cp1251")
    assert list(read(tmp_path, "d.csv", content, encoding="cp1251")) == ["Москва"]
    with pytest.raises(InputError, match=r"line 2: not UTF-8 .* encoding"):
        read(tmp_path, "d.csv", content)
    assert "Windows-1252" in read(tmp_path, "d.csv", TABLE.encode("cp1252")).notes[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("d.txt", "", "no degrees"),
        ("d.txt", "\n\t", "no degrees"),
        ("d.txt", "# nothing\n", "no degrees"),
        ("d.txt", "1\n\n-2\n", "line 3: the degree -2 is negative"),
        ("d.txt", "# x\n1 2.5\n", "line 2: the degree 2.5 is not a whole number"),
        ("d.txt", "1\nnan\n", "line 2: the degree 'nan' is not a number"),
        ("d.txt", "1\n1e30\n", "line 2: .* above the limit"),
        ("d.txt", "9" * 5000, "line 1: .* above the limit"),
        ("d.txt", "1,,2", "line 1: a degree is empty"),
        ("d.csv", '1\n""\n2\n', "line 2: a degree is empty"),
        ("d.txt", "1\n2,5\n3\n", "line 2: '2,5' could be one number or two"),
        ("d.txt", "5\n1.000\n", "line 2: .* ambiguous"),
        ("d.txt", "1 2\n1 3\n2 3\n", "line 1: 2 columns and no header.*from_graph=True"),
        ("d.csv", "0,1,2\n1,2,2\n", "3 columns and no header"),
        ("d.csv", "id,size\na,1\n", "line 1: 'id' is not a number, and no column is headed degree"),
        ("d.csv", "id,degree\n", "no degrees"),
        ("d.csv", "id,degree\na,1\nb,\n", "line 3: the degree is empty"),
        ("d.csv", "id,degree\na,1\nb\n", "line 3: the degree is empty"),
        ("d.csv", "id,degree\n,1\n", "line 2: the ID is empty"),
        ("d.csv", "id,degree\na,2,5\n", "line 2: 3 fields"),
        ("d.csv", "id;degree\na;2,5\n", "line 2: the degree 2.5 is not a whole"),
        ("d.csv", 'id,degree\na,"1,000"\n', "line 2: the degree '1,000'"),
        (
            "d.csv",
            "id,degree\n7,1\n8,1\n7,2\n",
            r"line 4: .*repeated \(first at line 2\).*from_graph=True",
        ),
        ("d.csv", "id,degree\n#a,1\nb,1\n", "line 2: '#a' could be an ID or a comment"),
        ("d.csv", "id,degree\na\x1b[0m,1\n", "line 2: .* control character"),
        ("d.csv", 'id,degree\n"a,1\nb,1\n', "line 2: broken quoting"),
        ("d.csv", "id;degree\na;1,200\n", "line 2: the degree '1,200' is ambiguous"),
        ("d.csv", "id,degree\na,1\nb,1\nTotal,2\n", "line 4: this row is a sum"),
        ("d.csv", "id,degree\nZoë,1\n".encode() + b"\xe9,1", "line 3: not UTF-8"),
        ("d.csv", "id,degree,degree\na,1,2\n", "line 1: two degree columns"),
        ("d.json", "[1,\n2,]", "line 2, column .*: not valid JSON"),
        ("d.json", "[1, true]", "item 2: the degree True is not a number"),
        ("d.json", "[1, null]", "item 2: the degree is empty"),
        ("d.json", '{"a": 1, "a": 2}', "item 2: the ID 'a' is repeated"),
        ("d.json", "[" * 100_000, "nested too deep"),
        ("d.npy", npy(np.array([1, 2.5])), "item 2: the degree 2.5"),
        ("d.npy", npy(np.ones((3, 2), int)), "from_graph=True"),
        ("d.npy", npy(np.array([1, None])), "pickled"),
        ("d.npy", npy(np.arange(99))[:-8], "not a readable .npy"),
        ("d.gz", gzip.compress(b"1 2 3" * 99, mtime=0)[:-9], "cut short"),
        ("d.xlsx", b"PK\x03\x04abc", "save it as CSV"),
        ("d.txt", b"1\n\x81\n", "line 2: not UTF-8"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_wrong_or_ambiguous_names_file_place_and_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, name, content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_decompression_too(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit of 1,000 bytes"):
        read(tmp_path, "d.txt", pack(b"1\n" * 501))


@pytest.mark.parametrize("between", [" ", ", "])
def test_one_very_long_line(tmp_path, between):
    assert read(tmp_path, "d.txt", between.join(["12"] * 200_000)).array.sum() == 2_400_000


def test_the_node_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES", 2)
    with pytest.raises(InputError, match="3 nodes are over the limit of 2"):
        read(tmp_path, "d.txt", "1 1 0")
