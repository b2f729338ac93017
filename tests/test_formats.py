"""MATLAB, Parquet, JSON and workbooks, and text that is annotated or cut short."""

import datetime
import json
import os
import sys

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from test_files import CLEAN, COLUMNS, FEATURE, NOON, RANGE, TIME, assert_clean, saved

import fatrack
from fatrack import InputError, TrackingWarning

pytestmark = pytest.mark.filterwarnings("error::fatrack.TrackingWarning")
PAIRS = [[z.real, z.imag] for z in FEATURE]


def version_5(**variables):
    return saved(lambda buffer: scipy.io.savemat(buffer, variables))


def version_7_3(fill):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            fill(file)
        buffer.seek(0)
        buffer.write(b"MATLAB 7.3 MAT-file")

    return saved(write)


def store(group, name, value, kind="double"):
    """As MATLAB lays a value out in HDF5."""
    if isinstance(value, str):
        value, kind = np.frombuffer(value.encode("utf-16-le"), "<u2"), "char"
    value = np.atleast_2d(value).T
    if value.dtype.kind == "c":
        value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
    item = group.create_dataset(name, data=value if value.size else np.zeros(2, "u8"))
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    if not value.size:
        item.attrs["MATLAB_empty"] = 1
    return item


def store_object(group, name, kind):
    words = np.array([0xDD000000, 2, 1, 1, 1, 1], "u4")
    store(group, name, words, kind).attrs["MATLAB_object_decode"] = 3


def struct_rows(version, **fields):
    count = len(fields["time"])
    if version == 5:
        rows = np.empty(count, [(name, object) for name in fields])
        for name, cells in fields.items():
            for row, cell in enumerate(cells):
                rows[name][row] = cell
        return version_5(det=rows)

    def fill(file):
        for name, cells in fields.items():
            places = [store(file, f"#refs#/{name}{k}", cell).ref for k, cell in enumerate(cells)]
            file.create_dataset(f"det/{name}", data=np.array([places], h5py.ref_dtype))

    return version_7_3(fill)


def test_a_workspace_with_other_things_in_it(read):
    others = {
        "tx": {"gain": 1, "range": 500},
        "rx": {"gain": 2, "z": 1.5},
        "name": np.array(["a", "b"], object),
        "mask": scipy.sparse.eye(3).tocsc(),
    }
    assert_clean(read(version_5(log=COLUMNS, **others)))

    def fill(file):
        for name, values in COLUMNS.items():
            store(file, name, values)
        for name in "AB":
            store(file, f"{name}/data", [1.0, 2]).parent.attrs["MATLAB_sparse"] = 2
            store_object(file, f"meta/{name}", "string")
        store_object(file, "label", "categorical")

    with pytest.warns(TrackingWarning, match=r"^label \(a MATLAB categorical\) cannot be read"):
        found = read(version_7_3(fill))
    assert_clean(found)
    assert found.label is None


def test_two_tables_in_one_workspace(read):
    content = version_5(det=COLUMNS, gps={"time": np.arange(5), "range": np.ones(5)})
    with pytest.raises(InputError, match=r"'gps\.time' could each.*--column time=det\.time"):
        read(content)
    assert_clean(read(content, columns={"time": "det.time"}))
    assert_clean(read(version_5(**COLUMNS, gps={"time": np.arange(5), "range": np.ones(3)})))


@pytest.mark.parametrize("version", [5, 7.3])
def test_a_struct_for_each_row(read, version):
    position = [[1.0, 2], [3, 4], [5, 6]]
    cells = {"iq": [1j, [], 2.0], "label": ["car", "", "é"]}
    found = read(struct_rows(version, time=TIME, position=position, **cells))
    assert (found.position.tolist(), found.label) == (position, cells["label"])
    assert np.nan_to_num(found.feature).tolist() == [1j, 0, 2]
    assert np.isnan(found.feature[1])


def test_two_ranges_in_each_scan_are_no_position(read):
    with pytest.raises(InputError, match=r"det\.range .* one plain value for each row"):
        read(struct_rows(5, time=[0.0, 1, 2], range=[[1.0, 2]] * 3))


def test_an_objects_bookkeeping_is_no_time(read):
    def fill(file):
        store(file, "range", np.arange(6.0))
        store_object(file, "time", "duration")

    with pytest.raises(InputError, match=r"time \(a MATLAB duration\).*seconds\(\)"):
        read(version_7_3(fill))


def test_strings_that_matlab_itself_wrote(data):
    path = data.parent / "faults/libraries/data/two_strings_v7.mat"
    if not path.exists():
        pytest.skip("no file written by MATLAB lies beside the recordings")
    assert np.isfinite(fatrack.read_detections(path).feature).sum() == 40


def test_the_parser_finds_what_the_caller_put_on_the_path(read, tmp_path, monkeypatch):
    (tmp_path / "h5py.py").write_text("raise SystemExit('this one')")
    monkeypatch.setattr(sys, "path", [os.fspath(tmp_path), *sys.path])
    with pytest.raises(InputError, match="this one"):
        read(version_7_3(lambda file: None))


def parquet(columns, **style):
    return saved(lambda buffer: pq.write_table(pa.table(columns), buffer, **style))


@pytest.mark.parametrize(
    "feature",
    [
        {"iq": PAIRS},
        {"iq": pa.array(PAIRS, pa.list_(pa.float64(), 2))},
        {"iq": [{"re": i, "im": q} for i, q in PAIRS]},
        {"echo": [{"i": i, "q": q} for i, q in PAIRS]},
    ],
)
def test_parquets_nested_cells(read, feature):
    assert_clean(read(parquet({"time": TIME, "range": RANGE, "notes": [["a"]] * 3, **feature})))


def test_parquets_missing_cells(read):
    columns = {"time": TIME, "position": [[1, 2]] * 3, "iq": [[1, 2], None, []]}
    found = read(parquet(columns | {"label": [7, None, 2**53 + 1]}))
    assert found.label == ["7", "", str(2**53 + 1)]
    assert (found.position.shape, list(np.isnan(found.feature))) == ((3, 2), [False, True, True])
    for name in columns:
        with pytest.raises(InputError, match=f"row 0: {name} is"):
            read(parquet(columns | {name: [[1, 2, 3, 4], [1], []]}))


@pytest.mark.parametrize("index", [pd.RangeIndex(4, 10, 2), pd.Index([4.0, 6, 8])])
def test_parquets_index_is_a_column(read, index):
    frame = pd.DataFrame({"x": RANGE}, index.rename("time"))
    assert list(read(saved(frame.to_parquet)).time) == [4, 6, 8]


WORDS = ["x" * 4000] * 400


@pytest.mark.parametrize(
    ("note", "style"),
    [
        (WORDS, {}),
        ([[word] for word in WORDS], {}),
        ([{"a": word} for word in WORDS], {}),
        (pa.array([word.encode() for word in WORDS], pa.binary(4000)), {}),
        ([[0] * 400] * 400, {}),
        (WORDS, {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}),
    ],
)
def test_parquets_limit_is_on_the_decoded_size(read, monkeypatch, note, style):
    content = parquet({"time": range(400), "x": range(400), "note": note}, **style)
    assert len(read(content)) == 400
    monkeypatch.setattr("fatrack._files.MAX_UNPACKED", 2**20)
    with pytest.raises(InputError, match="limit is 1 MiB"):
        read(content)


def test_whole_labels_have_no_point():
    frame = pd.DataFrame({"time": TIME, "x": RANGE, "label": [7, None, 1.5]})
    assert fatrack.read_detections(frame).label == ["7", "", "1.5"]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


ROWS = [{"time": t, "range": r, "iq": z} for t, r, z in zip(TIME, RANGE, PAIRS, strict=True)]
ECHOES = [{"range": row["range"], "iq": row["iq"], "velocity": [1, 2]} for row in ROWS]
JSON = {
    "rows": lines(ROWS),
    "with a velocity": lines(row | {"velocity": [1, 2], "tags": []} for row in ROWS),
    "nested": lines({"header": {"time": t}, "echo": e} for t, e in zip(TIME, ECHOES, strict=True)),
    "scans": lines([{"time": 0, "found": ECHOES[:2]}, {"time": 0.5, "found": ECHOES[2:]}]),
    "scans of lists": lines(
        [{"t": 0, "range": RANGE[:2], "iq": PAIRS[:2]}, {"t": 0.5, "range": [30], "iq": PAIRS[2:]}]
    ),
    "an array": json.dumps(ROWS, indent=1),
    "columns": json.dumps({"time": TIME, "range": RANGE, "iq": PAIRS}, indent=1),
    "from Windows": lines(ROWS).replace("\n", "\r\n\r\n").encode("utf-16"),
    "comments": "# log\n" + lines(ROWS).replace("\n", " // seen\n"),
    "only a title": '{"site": "roof"}\n' + CLEAN,
}


@pytest.mark.parametrize("content", JSON.values(), ids=JSON)
def test_json(read, content):
    assert_clean(read(content))


def test_json_keeps_empty_scans_and_long_numbers(read):
    found = read(
        lines(
            [
                {"time_ns": NOON * 10**9, "points": [{"position": [1, 2], "label": 2**53 + 1}]},
                {"time_ns": NOON * 10**9 + 5 * 10**8, "points": []},
            ]
        )
    )
    assert (list(found.scan_time - NOON), found.label) == ([0, 0.5], [str(2**53 + 1)])
    assert found.position.tolist() == [[1, 2]]


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    return saved(book.save)


SHEET = [["time", "range", "i", "q"], *([row["time"], row["range"], *row["iq"]] for row in ROWS)]


def test_workbooks(read):
    titled = [["Radar log, day 1"], [], *([None, *row] for row in SHEET)]
    assert_clean(read(workbook([["Notes"], ["time", "is in seconds"]], titled)))
    assert_clean(read(workbook([[line] for line in CLEAN.split()])))
    with pytest.warns(TrackingWarning, match="'Sheet1' was read, and not 'Sheet2'"):
        assert_clean(read(workbook(SHEET, SHEET[:2])))
    stamp = datetime.datetime(2024, 3, 5, 12, 0, 0, 250_000)
    found = read(workbook([["time", "x"], [stamp, 1.234], [stamp, "1,5"]]), decimal=",")
    assert (list(found.time - NOON), list(found.position)) == ([0.25, 0.25], [1.234, 1.5])


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("note", [" # strong, 2 of 3", "@# a", "#gain up", " // x; y", "  % odd"])
def test_comments_after_cells(read, separator, note):
    for noted in ([0], [1], [3], [0, 1, 2, 3]):
        rows = CLEAN.replace(",", separator).splitlines()
        for k in noted:
            rows[k] += note.replace("@", separator) if k else " # in SI, as logged"
        assert_clean(read("\n".join(rows)))


def test_a_mark_inside_a_cell_starts_no_comment(read):
    rows = ["0,50 % rh,1,car #2", '1,a # b,2,"7 # 8"', "2,http://a,3,Track # 3", "3,,4,7 # new"]
    found = read("\n".join(["time,note,x,label", *rows, "4 # nothing seen\n"]))
    assert found.label == ["car #2", "7 # 8", "Track # 3", "7"]
    assert (list(found.position), list(found.scan_time)) == ([1, 2, 3, 4], [0, 1, 2, 3, 4])
    series = read("i,q\n1,0\n2,0 # loud\n3,0\n", fatrack.read_series)
    assert list(series.samples) == [1, 2, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("zeros", [1, 4097])
def test_a_log_that_ends_in_zero_bytes(read, encoding, zeros):
    assert_clean(read(CLEAN.encode(encoding) + bytes(zeros)))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN + half for half in ("1", "1,", "1,2.", "1,2,3", "1,2,3,", "1,2,3,-", "1,2,3,4e")),
        CLEAN + '1,2,3,"4',
        CLEAN + "1,2,3,4" + "\0" * 9,
        "\n" + lines(ROWS) + '{"time": 1, "ra',
    ],
)
def test_half_a_last_line_is_left_out_with_a_warning(read, content):
    with pytest.warns(TrackingWarning, match="line 5 is cut short"):
        found = read(content)
    assert_clean(found)
    assert list(found.scan_time) == [0, 0.5]


@pytest.mark.parametrize("last", ["1,2,3,4", "1,2,,", "1,,,", "# 1", "End of log"])
def test_a_whole_last_line_needs_no_line_end(read, last):
    assert list(read(CLEAN + "0.7,1,,\n" + last).scan_time[3:]) == [1] * (last[0] == "1")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,x\n2024-03-31 01:59:59 CET,1\n", "line 2.*offset"),
        ("time,x\n12:00 EST,1\n", "line 2.*offset"),
        *((f"time,x\n{date} 23:59:59,1\n", "its year") for date in ("Feb 28", "Feb 2024", "Mon")),
        (lines(ROWS).replace("20.25", "oops"), "line 2 is not JSON"),
        (lines(ROWS).replace("20.25", "true"), "line 2: range is 'True'"),
        (lines([*ROWS, 7]), "line 4 is no JSON object"),
        (lines([{"time": 0, "x": [1, 2], "y": [1]}]), "line 1: its lists differ"),
        pytest.param('{"a":' * 10**5, "nested too deeply", id="deep"),
        pytest.param(workbook([*SHEET, [1, "far"]]), "row 5: range is 'far'", id="word"),
        pytest.param(workbook([*SHEET, [1, "=B2"]]), "formula in B5", id="formula"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "stamp",
    [
        "Tue Mar 05 2024 13:00:00 GMT+0100 (Central European Time)",
        "Tue Mar  5 12:00:00 UTC 2024",
        "Tuesday 5th March 2024 12:00 p.m.",
        "05-Mar-24 12:00:00",
        "20240305T120000Z",
    ],
)
def test_words_that_a_date_may_hold(read, stamp):
    assert list(read(f"time;x\n{stamp};1\n").time) == [NOON]
