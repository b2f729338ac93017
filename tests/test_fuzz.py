"""Malformed input may raise InputError. Anything else that escapes fails the test."""

import io
import warnings
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import ALL_METHODS, config, scans_of
from test_files import CLEAN, ORDINARY
from test_formats import JSON, PAIRS, SHEET, parquet, workbook

import fatrack
from fatrack._native import core
from fatrack.data.config import core_options
from fatrack.data.layout import make_layout
from fatrack.formats.stream import read_scans
from fatrack.formats.tables.options import ReadOptions

numbers = st.floats() | st.integers(-3, 9) | st.sampled_from([1e-300, 1e29, 2**70])
junk = st.one_of(
    numbers,
    st.none(),
    st.text(max_size=3),
    st.booleans(),
    st.just({}),
    st.just(1j),
    st.lists(numbers | st.lists(numbers, max_size=2), max_size=3),
    hnp.arrays(
        st.sampled_from(["f8", "c16", "i8", "?", "U2", "f4"]),
        hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4),
    ),
)


@contextmanager
def only_input_errors():
    with warnings.catch_warnings(), suppress(fatrack.InputError):
        warnings.simplefilter("ignore")
        yield


def spoilt(data, arguments):
    """One argument replaced by junk, or one of its entries by any number."""
    arguments = list(arguments)
    place = data.draw(st.integers(0, len(arguments) - 1))
    old = arguments[place]
    if (
        isinstance(old, np.ndarray)
        and old.size
        and old.dtype.kind in "fc"
        and data.draw(st.booleans())
    ):
        arguments[place] = old.copy()
        arguments[place].flat[data.draw(st.integers(0, old.size - 1))] = data.draw(numbers)
    else:
        arguments[place] = data.draw(junk)
    return arguments


RUN = fatrack.simulate("paper")
SETTINGS = core_options(config(), make_layout(config().motion, config().sensor, 1))
MODELS = SETTINGS["motion"], SETTINGS["sensors"][0]
ROWS = np.exp(1j * np.arange(24.0)).reshape(2, 12)
CALLS = {
    "core.solve": (core.solve, ROWS, 1.0, 1.0, ROWS, 1.0, False, 1e-6, 50, 0.0, 1),
    "core.solve by admm": (core.solve, ROWS, 1.0, 1.0, None, 1.0, True, 1e-6, 30, 0.0, 1),
    "core.fit_lines": (core.fit_lines, ROWS, np.ones((2, 12)), 2, 0.01, 0.1, 4, 1, 2, True, 1),
    "core.toeplitz_adjoint": (core.toeplitz_adjoint, np.eye(3)),
    "core.soft_threshold": (core.soft_threshold, ROWS[0], 0.5),
    "core.from_two_lanes": (core.from_two_lanes, np.ones((3, 4), np.int16), True),
    "core.project_psd": (core.project_psd, np.eye(3)),
    "core.bound_polynomial": (core.bound_polynomial, ROWS[0]),
    "core.assign_nearest": (core.assign_nearest, ROWS.real, 0.0, 0.1),
    "core.marginalise": (core.marginalise, ROWS.real**2),
    "core.motion_matrices": (core.motion_matrices, MODELS[0], 1.0, 1.0),
    "core.smooth": (
        core.smooth,
        MODELS[0],
        1.0,
        np.arange(2.0),
        np.array([[1.0, 1, 1, 0, 0, 1]] * 2),
    ),
    "core.step_imm": (core.step_imm, *MODELS, np.ones(6), 1.0, np.ones((1, 1)), np.ones(1)),
    "core.step_existence": (core.step_existence, np.ones(4), np.ones(4) / 2, 1.0, 0.0),
    "core.map_clutter": (core.map_clutter, *MODELS, np.arange(13), ROWS[:1].real.T),
    "core.read_rows": (core.read_rows, memoryview(b"1,2,3j,a,b\n"), "fictl", ",", ".", ("",), 2),
    "solve": (fatrack.solve, ROWS[0], 1.0, 1.0, ROWS[1], 1.0, "newton", 1e-6),
    "solve_many": (fatrack.solve_many, ROWS, np.ones(2), 1.0),
    "estimate_spectrum": (fatrack.estimate_spectrum, ROWS.ravel(), 1.0),
    "Detections": (fatrack.Detections, np.arange(12.0), ROWS.real.T, ROWS[0]),
    "InitialTracks": (fatrack.InitialTracks, 0.0, np.ones((1, 2)), np.eye(2)),
    "Polar": (fatrack.Polar, 1.0, 1.0, 1.0, 1.0),
    "Manoeuvring": (fatrack.Manoeuvring, np.ones(2)),
    "LinearMotion": (fatrack.LinearMotion, np.eye(2), np.eye(2)),
    "LinearSensor": (fatrack.LinearSensor, np.eye(2), np.eye(2)),
    "Target": (fatrack.Target, np.ones(2), np.ones(2), None, None, 1.0),
    "track": (fatrack.track, RUN.detections, config(), RUN.initial),
    "detect": (
        lambda *a: fatrack.detect(fatrack.Profiles(*a[:3]), a[3]),
        ROWS,
        np.arange(2.0),
        np.arange(12.0),
        0.01,
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@settings(max_examples=100)
@given(data=st.data())
def test_functions(call, data):
    function, *arguments = call
    assert function(*arguments) is not None
    with only_input_errors():
        function(*spoilt(data, arguments))


@pytest.mark.filterwarnings("ignore::fatrack.TrackingWarning")
def test_a_setting_is_refused_by_name_or_gives_finite_tracks():
    tracked = []

    @settings(max_examples=300)
    @given(st.sampled_from(ALL_METHODS), st.sampled_from(list(vars(config()))), numbers | junk)
    def attempt(method, name, value):
        try:
            tracker = fatrack.Tracker(
                fatrack.Config.from_dict(config(method).to_dict() | {name: value})
            )
            pieces = [tracker.step(*scan) for scan in list(scans_of(RUN.detections))[:20]]
            pieces.append(tracker.flush())
        except fatrack.InputError as error:
            assert name in str(error)
            return
        states = [track.mean for piece in pieces for track in piece]
        assert all(np.isfinite(state).all() for state in states)
        tracked.append(bool(states))

    attempt()
    assert sum(tracked) >= 20


@settings(max_examples=300)
@given(st.data())
def test_the_engine_in_any_order(data):
    time, starts, position, feature = RUN.detections._scans[:4]
    options = dict(SETTINGS)
    if data.draw(st.booleans()):
        part = data.draw(st.sampled_from(sorted(options)))
        options[part] = data.draw(junk)
        if isinstance(SETTINGS[part], dict) and data.draw(st.booleans()):
            name = data.draw(st.sampled_from(sorted(SETTINGS[part])))
            options[part] = SETTINGS[part] | {name: options[part]}
    with only_input_errors():
        engine = core.Engine(options)
        for name in data.draw(
            st.lists(
                st.sampled_from(
                    [name for name in dir(engine) if name[0] != "_"] + ["add_scans"] * 4
                ),
                max_size=12,
            )
        ):
            done = engine.status()["scans"]
            rows = len(engine.samples(0)["ids"])
            some = time[done : done + 6], starts[done : done + 7], position, feature
            scans = (*some, np.zeros(6, bool), np.full(6, 0.5), np.zeros(6, int), np.ones((6, 7)))
            scans += (np.zeros((len(feature), 10)), np.arange(len(feature)), None)
            scans += (np.ones((len(feature), 2)),)
            arguments = {
                "set_known_tracks": (RUN.initial.mean, RUN.initial.covariance),
                "add_scans": (
                    tuple(spoilt(data, scans)) if data.draw(st.booleans()) else scans,
                    0.5,
                ),
                "samples": (0,),
                "improve": (done - 2,),
                "newest": (True,),
                "set_forecasts": (
                    0,
                    np.ones((rows, 20), complex),
                    np.ones((rows, 20), complex),
                    np.ones((rows, 20)),
                ),
                "finalise": (done - 2, done - 4),
                "load": (engine.save(),),
            }.get(name, ())
            with only_input_errors():
                getattr(engine, name)(
                    *(
                        spoilt(data, arguments)
                        if arguments and data.draw(st.booleans())
                        else arguments
                    )
                )


@settings(max_examples=200)
@given(st.data())
def test_a_saved_tracker_with_any_number_changed(data):
    from fatrack.tracking import storage

    scans, tracker = list(scans_of(RUN.detections)), fatrack.Tracker(config())
    for scan in scans[:35]:
        tracker.step(*scan)
    arrays, buffer = dict(np.load(io.BytesIO(tracker._to_bytes()))), io.BytesIO()
    column = arrays[data.draw(st.sampled_from(sorted(set(arrays) - {"header"})))]
    column[data.draw(st.integers(0, len(column) - 1))] = data.draw(numbers | st.integers(0, 50))
    np.savez(buffer, **arrays)
    with only_input_errors():
        loaded = storage.restore(fatrack.Tracker, buffer.getvalue(), "it")
        for scan in scans[35:50]:
            loaded.step(*scan)
        loaded.flush()


def read_all_ways(path, content):
    path.write_bytes(content)
    stream = lambda _: list(read_scans(io.BytesIO(content), ReadOptions(), None, str))  # noqa: E731
    for reader in (
        fatrack.read_detections,
        fatrack.read_series,
        fatrack.read_truth,
        fatrack.read_profiles,
        fatrack.load_scene,
        fatrack.Tracker.load,
        stream,
    ):
        with only_input_errors():
            reader(path)


FILES = [
    content if isinstance(content, bytes) else content.encode()
    for name, content in (ORDINARY | JSON).items()
    if not name.startswith("mat")
] + [workbook(SHEET), parquet({"time": [0, 1, 2], "x": [1, None, 3], "iq": PAIRS})]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=4)), min_size=1, max_size=3
)


def edited(content, changes):
    for share, cut, inserted in changes:
        place = int(share * len(content))
        content = content[:place] + inserted + content[place + cut :]
    return content


@settings(max_examples=300)
@given(st.sampled_from(FILES), edits)
def test_damaged_files(tmp_path, content, changes):
    read_all_ways(tmp_path / "file", edited(content, changes))


@settings(max_examples=8)
@given(st.sampled_from(["mat", "mat 7.3"]), edits)
def test_damaged_matlab_files(tmp_path, name, changes):
    (tmp_path / "file").write_bytes(edited(ORDINARY[name], changes))
    with only_input_errors():
        fatrack.read_detections(tmp_path / "file")


HEADERS = [
    *CLEAN.split()[0].split(","),
    *[
        "x",
        "y",
        "z",
        "frame",
        "date",
        "iq",
        "az",
        "amp",
        "phase",
        "label",
        "id",
        "detection",
        "time_ns",
    ],
    "",
    "y,m,d,h,m,s",
]
CELLS = [
    "",
    "1",
    "2",
    "-3.5",
    "1e400",
    "9" * 25,
    "nan",
    "1+2j",
    '"1,5"',
    '"',
    "12:00",
    "12:00Z",
    "2024-03-05",
    "1/2/24 3:04",
    "0001-01-01",
    "=A1",
    "#",
    "True",
]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*(bytes([k]) for k in b'019.,;+-eij() \t\r\n"#\xff'), b"7" * 70])),
    st.text("fictl-", max_size=4),
    st.sampled_from(",; \t"),
    st.sampled_from(".,"),
)
def test_any_bytes_as_rows(parts, kinds, separator, mark):
    # A NumPy copy has no zero after its end, so the sanitizer sees any read past it.
    body = np.frombuffer(b"".join(parts), np.uint8).copy()
    columns, is_row, odd = core.read_rows(memoryview(body), kinds, separator, mark, ("-",), 1)
    assert len(columns) == len(kinds)
    assert is_row.sum() + odd.count("\n") <= len(is_row) <= parts.count(b"\n") + 1


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(HEADERS), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=7), max_size=4),
    st.sampled_from(["time,x,", "time,i,q,", ""]),
)
def test_tables_of_odd_cells(tmp_path, headers, rows, start):
    read_all_ways(tmp_path / "file", (start + "\n".join(map(",".join, [headers, *rows]))).encode())
