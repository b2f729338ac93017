import gzip
import io
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import fatrack
from fatrack import InputError

CLEAN = "time,range,i,q\n0,1500.5,0.1,-0.5\n0,20.25,1,2\n0.5,30,-3,0\n"
TIME, RANGE, FEATURE = [0, 0, 0.5], [1500.5, 20.25, 30], [0.1 - 0.5j, 1 + 2j, -3]
NOON = 1709640000  # 5 March 2024, 12:00 UTC


def assert_clean(found):
    np.testing.assert_array_equal(found.time, TIME)
    np.testing.assert_allclose(found.position, RANGE, rtol=1e-15)
    np.testing.assert_allclose(found.feature, FEATURE, atol=1e-12)


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def matlab_7_3(buffer):
    with h5py.File(buffer, "w", userblock_size=512) as file:
        file["time"], file["range"] = [TIME], [RANGE]
        file["iq"] = np.array(
            [[(z.real, z.imag) for z in FEATURE]], [("real", "f8"), ("imag", "f8")]
        )
    buffer.seek(0)
    buffer.write(b"MATLAB 7.3 MAT-file")


COLUMNS = {"time": TIME, "range": RANGE, "iq": FEATURE}
ORDINARY = {
    **{
        f"separator {mark!r}": CLEAN.replace(",", mark)
        for mark in (";", "\t", "|", " ", "   ", ", ", " ; ")
    },
    **{
        code: ("Größe µ\n" + CLEAN).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    **{
        f"ends {end!r}": CLEAN.replace("\n", end)
        for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,,\n")
    },
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted": 'time,range,i,q\n0,"1.500,5","0,1","-0,5"\n0,"20,25",1,2\n"0,5",30,-3,0\n',
    "thousands": CLEAN.replace("1500.5", '"1,500.5"'),
    "minus signs": CLEAN.replace("-", "−"),
    "titles": "Radar export, time and range\nsep=,\n2024-03-05\n\n" + CLEAN,
    "comments": "# " + CLEAN.replace("0.5,30", "# halfway, 50%\n0.5,30") + "% end\n",
    "a date for a title": "Time and range\n2024-03-05 12:00:00\n" + CLEAN + "End of log\n",
    "a comment like a header": CLEAN.replace("q\n", "q\n# q, i, range in m, time in s\n"),
    "commented units": "# time,range,i,q,rcs\n\n# [ms] [m] - - dBsm\n"
    + CLEAN[15:].replace("0.5,30", "500,30"),
    "a frame number, with spaces": (
        "Frame # time range i q\n1 0 1500.5 0.1 -0.5\n1 0 20.25 1 2\n2 0.5 30 -3 0\n"
    ),
    "mat rows": saved(
        lambda buffer: scipy.io.savemat(
            buffer, {"det": np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))}
        )
    ),
    "joined": CLEAN.replace("0.5,30", "time,range,i,q\n0.5,30"),
    "joined, with titles and units": "Log\ntime,range,i,q\ns,m,,\n"
    + CLEAN[15:].replace("0.5,30", "Log\ntime,range,i,q\ns,m,,\n0.5,30"),
    "units below a comment": "time,range,i,q\n# site\n# ms,m,,\n"
    + CLEAN[15:].replace("0.5,30", "500,30"),
    "a row commented out": "n,time,range,i,q\n1,0,1500.5,0.1,-0.5\n#2,0,9,9,9\n% 3,0,9,9,9\n"
    "4,0,20.25,1,2\n5,0.5,30,-3,0\nEND\n",
    "rows numbered with #": "n," + CLEAN.replace("\n0", "\n#1,0"),
    "R's row names": '"time" "range" "i" "q" "snr"\n"1" 0 1500.5 0.1 -0.5 NA\n'
    '"2" 0 20.25 1 2 NA\n"3" 0.5 30 -3 0 NA\n',
    **{
        f"headers like {names}": f"{names},i,q\n0,1.5005,0.1,-0.5\n0,0.02025,1,2\n500,0.03,-3,0\n"
        for names in ("Time_ms_,Range_km_", "Time..ms.,Range..km.", "tMs,xKm")
    },
    "one cell, C++'s": 't,r,iq\n0,1500.5,"(0.1,-0.5)"\n0,20.25,"(1,2)"\n0.5,30,"(-3,0)"\n',
    "npz, with a loop's counter": saved(lambda buffer: np.savez(buffer, **COLUMNS, i=[7])),
    "units row": CLEAN.replace("q\n", "q\n[s],[m],,\n"),
    "headers": CLEAN.replace("time,range,i,q", ' "Time (s)",RANGE [m],Re,Im'),
    "units": "time_ms,Range (km),i,q\n0,1.5005,0.1,-0.5\n0,0.02025,1,2\n500,0.03,-3,0\n",
    "unsorted": ",time,range,i,q\n0,0.5,30,-3,0\n1,0,1500.5,0.1,-0.5\n2,0,20.25,1,2\n",
    "one cell": "t,r,iq\n0,1500.5,0.1-0.5j\n0,20.25,(1+2j)\n0.5,30,-3\n",
    "one cell, MATLAB's": "t;r;iq\n0;1500,5;0,1 - 0,5i\n0;20,25;1+2i\n0,5;30;-3 + 0i\n",
    **{
        f"phase in {unit}": pd.DataFrame(
            {
                "time": TIME,
                "range": RANGE,
                "Amplitude": np.abs(FEATURE),
                unit: np.angle(FEATURE, unit != "phase"),
            }
        ).to_csv()
        for unit in ("phase", "phase_deg", "Phase [°]")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "npz": saved(lambda buffer: np.savez_compressed(buffer, **COLUMNS)),
    "mat": saved(lambda buffer: scipy.io.savemat(buffer, {"log": COLUMNS}, do_compression=True)),
    "mat 7.3": saved(matlab_7_3),
    "parquet": saved(pd.read_csv(io.StringIO(CLEAN)).to_parquet),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("1709640000.123456", "1709640000.123457", [1709640000.123456, 1709640000.123457]),
        ("1.5", "2.5", [1.5, 2.5]),
        ("12:00+02:00", "12:00Z", [36000, 43200]),
        ("2024-03-05T12:00+02:00", "2024-03-05 12:00:00.25Z", [NOON - 7200, NOON + 0.25]),
        ("05.03.2024 12:00:00,5", "05.03.2024 12:00:01", [NOON + 0.5, NOON + 1]),
        ("3/5/2024 12:00:00 PM", "3/15/2024 1:00:00 PM", [NOON, NOON + 867600]),
        ("5 Mar 2024 12:00:00", "5 Mar 2024 14:00:01", [NOON, NOON + 7201]),
        ("23:59:59", "00:00:01", [86399, 86401]),
        ("06:00:00", "19:00:00", [21600, 68400]),
        ("12:00:00:100", "12:00:00:200", [43200.1, 43200.2]),
        ("20240305115959", "20240305120000", [NOON - 1, NOON]),
        ("0 days 00:00:00.100000", "1 days 00:00:00", [0.1, 86400]),
        ("0.1 sec", "2 min", [0.1, 120]),
        ("59:59.5", "00:00.5", [3599.5, 3600.5]),
    ],
)
def test_times(read, first, second, expected):
    assert list(read(f"time;x\n{first};1\n{second};2\n").time) == expected


@pytest.mark.parametrize(
    ("content", "flag", "options", "time", "position"),
    [
        (
            "frame,DetObj#,x,y,z,v,snr,noise\n3,0,1,2,3,0,9,9\n5,0,4,5,6,0,9,9\n",
            "--scan-period",
            {"scan_period": 0.5},
            [1.5, 2.5],
            [[1, 2, 3], [4, 5, 6]],
        ),
        (
            "when,far\n1,2\n",
            "--column time=",
            {"columns": {"time": "when", "range": "FAR"}},
            [1],
            [2],
        ),
        ("1,2\n3,4\n", "--column time=", {"columns": {"time": 2, "range": "1"}}, [2, 4], [1, 3]),
        ("time,x,x\n1,2,3\n", "--column x=", {"columns": {"x": 3}}, [1], [3]),
        (
            "time,x\n1709640000500,2\n",
            "--unit time=ms",
            {"units": {"time": "ms"}},
            [NOON + 0.5],
            [2],
        ),
        ("time,x [furlong]\n1,2\n", "--unit x=", {"units": {"x": "km"}}, [1], [2000]),
        (
            "time,range,az\n1,2,3\n",
            "--unit bearing=deg",
            {"units": {"bearing": "deg"}},
            [1],
            [[2, np.pi / 60]],
        ),
        ('time,x\n1,"1,234"\n', "--decimal", {"decimal": ","}, [1], [1.234]),
        ("time;x\n0;999\n1;1.000\n", "--decimal", {"decimal": ","}, [0, 1], [999, 1000]),
        (
            "time,x\n24/03/05 12:00,1\n24/03/06 12:00,2\n",
            "--date-order",
            {"date_order": "ymd"},
            [NOON, NOON + 86400],
            [1, 2],
        ),
        ("time,x\n05/03/2024 12:00,1\n", "--date-order", {"date_order": "dmy"}, [NOON], [1]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(
    read, content, flag, options, time, position
):
    with pytest.raises(InputError, match=flag):
        read(content)
    found = read(content, **options)
    np.testing.assert_array_equal(found.time, time)
    np.testing.assert_allclose(found.position, position)


def test_a_frame_counter_that_restarts(read):
    counted = "frame,x\n1,1\n2,2\n3,3\n1,4\n2,5\n"
    with pytest.raises(InputError, match=r"line 5.*--frame-order"):
        read(counted, scan_period=1)
    assert list(read(counted, scan_period=1, frame_order="restart").time) == [1, 2, 3, 4, 5]

    rows = [(7, 1, 0.1), (7, 2, 0.101), (8, 3, 0.2), (1, 4, 0.3)]
    header = "Frame #,# Obj,X,Y,Z,Doppler,Intensity,y,m,d,h,m,s\n"
    reports = []
    found = read(
        header + "".join(f"{frame},2,0.5,{y},0,1,30,2024,3,5,12,0,{s}\n" for frame, y, s in rows),
        report=reports.append,
    )
    np.testing.assert_allclose(found.time - NOON, [0.1, 0.1, 0.2, 0.3], atol=1e-6)
    assert list(found.position[:, 1]) == [1, 2, 3, 4]
    assert found.feature is None
    assert "year = y" in reports[0]
    assert "y = Y" in reports[0]
    whole_seconds = header + "".join(
        f"{frame},2,0.5,{y},0,1,30,2024,3,5,12,0,0\n" for frame, y, _ in rows
    )
    with pytest.raises(InputError, match="--scan-period"):
        read(whole_seconds)
    assert list(read(whole_seconds, scan_period=0.25).time - NOON) == [0, 0, 0.25, 0.5]


@pytest.mark.parametrize(
    "content",
    [
        "date,time,x\n2024-03-05,86399.5,1\n2024-03-06,0,2\n",
        "Date;Time;x\n05.03.2024;23:59:59,5;1\n06.03.2024;00:00:00;2\n",
        "date,timestamp,x\n2024-03-05,2024-03-05 23:59:59.5,1\n2024-03-06,2024-03-06 00:00,2\n",
        "time,ms,x\n2024-03-05 23:59:59,500,1\n2024-03-06 00:00:00,0,2\n",
        "time x\n2024-03-05 23:59:59.5 1\n2024-03-06 00:00:00 2\n",
        "date,elapsed,x\n2024-03-05 23:59:59.5,0,1\n2024-03-06 00:00:00,0.5,2\n",
        "date,elapsed,x\n2024-03-05 23:59:59,0.5,1\n2024-03-05 23:59:59,1,2\n",
        "y,m,d,h,m,s,ms,x\n2024,3,5,23,59,59,500,1\n2024,3,6,0,0,0,0,2\n",
    ],
)
def test_a_time_in_several_columns(read, content):
    assert list(read(content).time - NOON) == [43199.5, 43200]


def test_seconds_with_a_pause_are_no_time_of_day(read):
    assert list(read("time,x\n58,1\n59,1\n100,1\n").time) == [58, 59, 100]


def test_a_time_of_day_that_comes_round_again(read):
    rows = "".join(f"{hour % 24:02}:00:00,1\n" * 2 for hour in range(0, 50, 6))
    assert list(read("time,x\n" + rows).scan_time) == list(range(0, 50 * 3600, 6 * 3600))


def test_a_pause_among_coarse_stamps(read):
    content = "frame,time,x\n0,100,1\n1,100,1\n2,101,1\n3,101,1\n0,700,1\n1,700,1\n"
    assert list(read(content, scan_period=0.5).time) == [100, 100.5, 101, 101.5, 700, 700.5]


@pytest.mark.parametrize("separator", ["\t", ",", ";", " "])
@pytest.mark.parametrize("above", ["", "2024-03-05\n", "a b c d e\n"])
def test_a_file_with_no_header_keeps_its_first_rows(read, separator, above):
    content = (above + "0 1 NaN NaN target\n1 2 3 4 car\n2\n").replace(" ", separator)
    found = read(content, columns={"time": 1, "x": 2, "i": 3, "q": 4})
    assert (list(found.time), list(found.position), found.feature[1]) == ([0, 1], [1, 2], 3 + 4j)


def test_labels_that_start_like_comments(read):
    found = read("label,time,x,iq\ncar,0,1,1j\n#2,1,2,NaN\n# car,2,9,1j\nbus,2,3,1j\n")
    assert found.label == ["car", "#2", "bus"]


def test_a_counter_that_starts_late_is_no_feature(read):
    assert read("time,x,sample\n" + "0,1,\n" * 300 + "1,1,7\n").feature is None


def test_frames_that_are_grouped_by_target(read):
    rows = "".join(f"{frame},{frame // 2},{x}\n" for x in (1, 2) for frame in range(4))
    assert list(read("frame,time,x\n" + rows, scan_period=0.5).scan_time) == [0, 0.5, 1, 1.5]


def test_empty_cells(read):
    found = read("time,range,i,q\n0,1,,\n1\n2,,,\n3,4,5,6\n")
    assert (list(found.time), list(found.scan_time)) == ([0, 3], [0, 1, 2, 3])
    np.testing.assert_array_equal(np.isnan(found.feature), [True, False])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (CLEAN + "1,far,1,1\n", "line 5: range is 'far'"),
        (CLEAN + "#DIV/0!,1,1,1\n", "line 5: time is '#DIV/0!'"),
        ("time,x\n45366.5,1\n45366.500011574,2\n", "--unit time=days"),
        ("time,x\n739316.5,1\n739316.500011574,2\n", "--unit time=days"),
        ("utc,x\n120058,1\n120059,1\n120100,2\n", "line 3.*time of day"),
        *((f"x;time\n1,5;0\n{error};1\n", "line 3: x is") for error in ("#NV", "#¡DIV/0!", "#Н/Д")),
        ('time,x,label\n0,1,"a\n1,2,b\n2,3,c"\n', "line 2 opens a quote"),
        ("# note\n" * 200 + CLEAN, "first 200 lines"),
        (CLEAN + "\0" * 9 + "1,1,1,1\n", "line 5 has a zero byte"),
        ("time,x\n12:00,1\n,2\n", "line 3: time is empty"),
        (CLEAN + "1,,1,1\n", "line 5: range is empty"),
        (CLEAN + "1,inf,1,1\n", "line 5.*finite"),
        (CLEAN + ",1,1,1\n", "line 5: time is empty"),
        (CLEAN + "1,1,1\n", "line 5: q is empty"),
        (CLEAN + "1,5,2,5,1,1\n", "line 5 has more cells"),
        (CLEAN + "1,1,1,1\n" * 300 + "1,5,2,5,1,1,1\n", "line 305 has more cells"),
        (CLEAN + "2024-03-05 12:00,1,1,1\n", "line 5: time"),
        ("time,x\n12:00Z,1\n12:01,1\n", "line 3.*zone"),
        ("time,x\n1,True\n", "must be a number"),
        ("time,x,i\n1,1,1\n", "q to go with i"),
        (b"\x00\x01\x02\x03" + bytes(range(256)), "binary"),
        (saved(lambda buffer: np.savez(buffer, time=[1, 2], x=[1])), "differ in length"),
        (saved(lambda buffer: np.savez(buffer, time=np.array([{}]))), "never loaded"),
        (ORDINARY["mat"][:150], "MATLAB"),
    ],
)
def test_a_bad_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_compressed_files_have_a_limit(read, monkeypatch):
    monkeypatch.setattr("fatrack._files.MAX_UNPACKED", 2**20)
    monkeypatch.setattr("fatrack.formats.tables.matlab.MAX_UNPACKED", 2**20)
    big = {"time": np.zeros(2**18)}
    for write in (
        lambda buffer: np.savez_compressed(buffer, **big),
        lambda buffer: scipy.io.savemat(buffer, big, do_compression=True),
        lambda buffer: buffer.write(gzip.compress(b"0" * 2**21)),
        pd.DataFrame(big).to_parquet,
    ):
        with pytest.raises(InputError, match=r"limit.* 1 MiB"):
            read(saved(write))


def test_an_array_that_lies_about_its_size(read):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive, archive.open("time.npy", "w") as member:
            np.lib.format.write_array_header_1_0(
                member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
            )

    with pytest.raises(InputError, match="claims shape"):
        read(saved(write))


def test_a_large_file_keeps_epoch_times_exact(read):
    time = NOON + np.arange(300_000) / 7
    found = read("time,x\n" + "".join(f"{value!r},123456.78901\n" for value in time.tolist()))
    np.testing.assert_array_equal(found.time, time)
    assert (found.position == 123456.78901).all()


def test_series(read):
    samples, rate, start = read(
        "time_ms;I;Q\n30;3;0\n10;1;0\n20;;\n40;4;0\n60;6;1\n", fatrack.read_series
    )
    np.testing.assert_array_equal(np.nan_to_num(samples.real), [1, 0, 3, 4, 0, 6])
    assert (rate, start) == pytest.approx((100, 0.01))
    samples, rate, _ = read("iq\n1+1j\n2\n\n4\n", fatrack.read_series)
    assert (list(np.isnan(samples)), rate) == ([False, False, True, False], None)
    with pytest.raises(InputError, match=r"line 3.*another sample"):
        read(CLEAN, fatrack.read_series)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("i,q\n1,0\n2,0\n# gain changed\n3,0\ni,q\n4,0\n", [1, 2, 3, 4]),
        ("i,q\n1,0\nnan,nan\n2,0\nnan,nan\n3,0\n", [1, 0, 2, 0, 3]),
        ("i,q\n1,0\n,\n2,0\n,\n3,0\n,\n,\n", [1, 0, 2, 0, 3]),
        ("i,q\n\n1,0\n\nnan,nan\n\n3,0\n\n", [1, 0, 3]),
        ("i,q\nnan,nan\n1,0\nnan,nan\n", [0, 1, 0]),
        (saved(lambda buffer: np.save(buffer, [1 + 0j, np.nan, 2, np.nan, 3])), [1, 0, 2, 0, 3]),
    ],
)
def test_each_sample_of_a_series_with_no_times_keeps_its_place(read, content, expected):
    assert list(np.nan_to_num(read(content, fatrack.read_series).samples)) == expected


def test_truth(read):
    truth = read(
        "Target;Time;X [km];Y [km]\nNA;1;1;2\n#007;0;3;4\n# a note\nNA;0;0,5;2\n",
        fatrack.read_truth,
    )
    assert [path.id for path in truth] == ["NA", "#007"]
    np.testing.assert_array_equal(truth[0].mean, [[500, 2000], [1000, 2000]])
