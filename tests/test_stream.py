"""A stream that comes a line at a time reads as its file does."""

import io

import pytest

import fatrack
from fatrack.formats.stream import read_scans
from fatrack.formats.tables.options import ReadOptions


class Trickle(io.BytesIO):
    def read1(self, size=-1):
        return self.readline()


def streamed(content, **options):
    scans = list(read_scans(Trickle(content.encode()), ReadOptions(**options), None, str))
    return [scan.scan_time[0] for scan in scans], [x for scan in scans for x in scan.position]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,x\n23:59:58,1\n23:59:59,2\n00:00:00,3\n00:00:00,4\n00:00:01,5\n", {}),
        ("time,x\n59:59.0,1\n59:59.5,2\n00:00.0,3\n00:00.5,4\n", {}),
        ("time\tx\n0\t1,5\n1\t2\n2\t2,125\n", {}),
        ("time,x\n31/03/2024 23:59,1\n01/04/2024 00:00,2\n01/04/2024 00:01,3\n", {}),
        ("label,time,x\ncar,0,1\n# a note\nbus,1,2\nEnd of log\n", {}),
        ("frame,x\n1,1\n2,2\n1,3\n2,4\n3,5\n", {"scan_period": 0.5, "frame_order": "restart"}),
        (
            "frame,time,x\n" + "".join(f"{k},{100 + k // 4},{k}\n" for k in range(10)),
            {"scan_period": 0.25},
        ),
    ],
)
def test_what_earlier_lines_showed_still_counts(tmp_path, content, options):
    (tmp_path / "file").write_text(content)
    whole = fatrack.read_detections(tmp_path / "file", **options)
    times, positions = streamed(content, **options)
    assert times == list(whole.scan_time)
    assert positions == list(whole.position)


def test_a_point_after_decimal_commas_is_not_guessed():
    with pytest.raises(fatrack.InputError, match=r"line 4.*--decimal"):
        streamed("time;x\n0;1,5\n1;2\n2;1.234\n")
