"""The core's reader of plain rows, against Python's `float` and against pandas."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_files import ORDINARY, assert_clean

import fatrack
from fatrack._native import core
from fatrack.formats.tables import rows


def read_cell(cell, kind, mark="."):
    columns, is_row, _ = core.read_rows(memoryview(cell.encode()), kind, ";", mark, (), 1)
    return columns[0][0] if is_row[0] else None


@pytest.mark.skipif(
    sys.platform == "darwin", reason="its C++ library leaves long numbers to pandas"
)
@settings(max_examples=500)
@given(
    st.from_regex(
        r"[-+]?([0-9]{1,20}\.?|[0-9]{0,20}\.[0-9]{1,20})([eE][-+]?[0-9]{1,2})?", fullmatch=True
    ),
    st.sampled_from(".,"),
)
def test_a_number_is_exact_to_the_last_bit(cell, mark):
    assert read_cell(cell.replace(".", mark), "f", mark).hex() == float(cell).hex()


@pytest.mark.parametrize(
    ("cell", "expected"),
    [("1+2j", 1 + 2j), ("(1-2j)", 1 - 2j), ("-1.5 - 2i", -1.5 - 2j), ("-2J", -2j), ('"3"', 3)],
)
def test_complex_cells(cell, expected):
    assert read_cell(cell, "c") == expected


@pytest.mark.parametrize(
    "cell",
    [
        "1 2",
        "1 2j",
        "--1",
        "1-",
        ".",
        "1e",
        "1e400",
        "0x1",
        "1_0",
        "inf",
        "1,5",
        "(1",
        "1+2",
        "1j+2",
    ],
)
def test_an_unusual_cell_is_left_alone(cell):
    assert [read_cell(cell, kind) for kind in "fic"] == [None] * 3


def without_the_core(patch):
    patch.setattr(rows._RowReader, "read_plain", lambda *_: None)


@pytest.mark.parametrize("name", [name for name in ORDINARY if not name.startswith("mat")])
def test_pandas_alone_reads_every_ordinary_file(name, tmp_path, monkeypatch):
    without_the_core(monkeypatch)
    content = ORDINARY[name]
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_clean(fatrack.read_detections(tmp_path / "file"))


def outcome(path):
    try:
        found = fatrack.read_detections(path)
    except fatrack.InputError:
        return "refused"
    return repr(
        [
            np.asarray(found.time).tolist(),
            found.scan_time.tolist(),
            found.position.tolist(),
            None if found.feature is None else (found.feature + 0).tolist(),
            found.label,
        ]
    )


numbers = st.sampled_from(["1", "-2.5", "3e2", " 4 ", '"5"', "+.5", "1.234"])
remarks = st.sampled_from(
    ["", "  ", "# a note", "%", "End of log", "7", "8@", "@@@", "NA@NA", "1@2@3@4@5@6"]
)
plain_rows = st.tuples(
    numbers,
    numbers,
    numbers | st.sampled_from(["", "NaN", "1+2j", "(1-2.5j)", "1 - 2i"]),
    st.sampled_from(["", "NA", "007", "é", '"a@b"', '"a""b"', "c ", '5"', "7 # a"]),
    st.sampled_from(["", "9", "word", "9 # a@b"]),
).map("@".join)


@pytest.mark.filterwarnings("ignore:line . is cut short")
@settings(max_examples=300)
@given(
    st.lists(plain_rows | plain_rows | remarks, min_size=1, max_size=4),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n"]),
)
def test_both_readers_agree(tmp_path, lines, separator, mark, end):
    content = end.join(["time@x@iq@label@note", *lines])
    path = tmp_path / "file"
    path.write_bytes(content.replace(".", mark).replace("@", separator).encode())
    quick = outcome(path)
    with pytest.MonkeyPatch.context() as patch:
        without_the_core(patch)
        assert quick == outcome(path)


def test_a_large_plain_file_needs_no_other_reader(tmp_path, monkeypatch):
    """It spans several pieces, with a comment, a blank line and a second header far in."""
    monkeypatch.delattr(rows._RowReader, "read_any")
    header = "time_ns,x,iq,label"
    lines = [f"{1709640000 * 10**9 + k * 10**6},{k}.25,{k} - 1i,n{k % 999}" for k in range(40_000)]
    lines[30_000:30_000] = ["# halfway", "", header]
    path = tmp_path / "file"
    path.write_bytes("\r\n".join([header, *lines, "End of log"]).encode("utf-8-sig"))
    found, count = fatrack.read_detections(path), np.arange(40_000)
    np.testing.assert_allclose(found.time - 1709640000, count / 1000, rtol=0, atol=2e-7)
    np.testing.assert_array_equal(found.position, count + 0.25)
    np.testing.assert_array_equal(found.feature, count - 1j)
    assert found.label == [f"n{k % 999}" for k in count]

    lines[35_000] = "1709640000000000000,,1,"
    path.write_text("\n".join([header, *lines]))
    with pytest.raises(fatrack.InputError, match="line 35002: x is empty"):
        fatrack.read_detections(path)


def test_a_bare_carriage_return_far_into_a_file(tmp_path):
    (tmp_path / "file").write_bytes(
        b"time,x\n" + b"".join(b"%d,1\n" % k for k in range(150_000)) + b"# a note\r150000,2\n"
    )
    assert fatrack.read_detections(tmp_path / "file").position[-1] == 2
