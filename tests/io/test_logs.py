"""Long tables, intervals and order: the rules that the cases and the random logs do not reach."""

import io
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from oapca_jax.errors import InputError
from oapca_jax.io.readers import table as tables
from oapca_jax.io.readers.cells import dates, stamps
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.series import ahead, spool
from oapca_jax.io.readers.times import times_of

VALUES = np.round(np.random.default_rng(0).normal([20, 50, 5], size=(40, 3)), 3)
TIMES = pd.date_range("2024-03-14 23:40", periods=40, freq="min", name="time")
WIDE = pd.DataFrame(VALUES, TIMES, pd.Index([*"abc"], name="tag"))
LONG = WIDE.stack().rename("value").reset_index()
BY_TAG = LONG.sort_values("tag", kind="stable")
equal = np.testing.assert_array_equal


def text_of(frame):
    return frame if isinstance(frame, str) else frame.to_csv(index=frame.index.name is not None)


@pytest.fixture
def read(tmp_path, monkeypatch):
    def opened(frame, pipe=False, **options):
        (path := tmp_path / "t.csv").write_text(text_of(frame), "utf-8")
        if pipe:
            monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
        table = open_table("-" if pipe else path, ReadOptions(**options))
        return table, table.whole()

    return opened


HOSTS = pd.concat([LONG.assign(rig="x"), LONG.assign(rig="y", value=-LONG.value)])
IS_WHOLE = LONG.tag == "a"
EXPORTS = {
    "no header": LONG.assign(q="Good").to_csv(index=False, header=False),
    "codes": LONG.assign(tag=LONG.tag.map({"a": 9, "b": 10, "c": 11})).rename(
        columns={"tag": "tagid"}
    ),
    "codes and words": LONG.assign(sensor_id=LONG.tag.map({"a": 7, "b": 3, "c": 5})),
    "a column for each type": LONG[["time", "tag"]].assign(
        intvalue=LONG.value.where(IS_WHOLE), floatvalue=LONG.value.mask(IS_WHOLE), stringvalue=""
    ),
    "places": LONG.assign(latitude=51.5, id=range(120), description=LONG.tag + " of the rig"),
    "a code for status": LONG.set_axis(["ts", "sensor", "x"], axis=1).assign(status=0),
    "marks of the recorder": text_of(LONG.assign(Validity=1)) + "2024-03-15 00:20:00,$OFF$,0,2\n",
    "repeated lines": pd.concat([LONG, LONG[30:50]]),
    "words first": pd.concat([*[LONG.assign(tag="mode", value="heat")] * 2, BY_TAG]),
    "elapsed time": BY_TAG.assign(time=(BY_TAG.time - TIMES[0]).dt.seconds / 7),
    "time of day": LONG.assign(time=LONG.time.dt.time),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_other_long_exports(read, form):
    equal(read(EXPORTS[form])[1].values, VALUES)


@pytest.mark.parametrize("options", [{}, {"every": "1min"}, {"tag": "tag,rig"}])
def test_a_second_column_that_tells_sensors_apart_joins_the_tag(read, options):
    table, whole = read(HOSTS, **options)
    assert table.columns == ["a x", "a y", "b x", "b y", "c x", "c y"]
    equal(whole.values, np.kron(VALUES, [1, -1]))


def test_several_values_a_line_stay_rows_until_the_tag_is_named(read):
    panel = pd.concat([WIDE.assign(rig="x"), (-WIDE).assign(rig="y")])
    for frame in (panel, panel.sort_index(kind="stable")):
        table, whole = read(frame)
        equal(whole.values, frame[[*"abc"]])
        assert "--tag" in table.warnings[0]
        table, whole = read(frame, tag="rig")
        assert table.columns[2:4] == ["x c", "y a"]
        equal(whole.values, np.hstack([VALUES, -VALUES]))


def test_columns_choose_tags_and_keep_one_that_is_absent(read):
    table, whole = read(BY_TAG, columns="c,gone,a")
    equal(whole.values, np.column_stack([VALUES[:, 2], np.full(40, np.nan), VALUES[:, 0]]))
    assert '"gone": no reading' in table.summary()


@pytest.mark.parametrize(
    ("name", "good", "bad", "said"),
    [
        ("Quality", "GoodLocalOverride", "BadCommFailure", "1 bad reading"),
        ("StatusCode", "0x00000000", "0x80000000", "unknown meaning"),
        ("flag", False, True, "unknown meaning"),
        ("OPCQuality", 192, 24, "1 bad reading"),
        ("Quality", "Good", "Uncertain", '"Uncertain" were kept'),
    ],
)
def test_flags(read, name, good, bad, said):
    table, whole = read(LONG.assign(**{name: [good] * 7 + [bad] + [good] * 112}))
    assert said in table.summary()
    assert np.flatnonzero(whole.values != VALUES).tolist() == [7] * ("kept" not in said)


def test_in_a_wide_table_a_flag_speaks_for_its_own_column(read):
    flags = ["Good"] * 9 + ["Bad"] + ["Good"] * 30
    frame = WIDE.assign(b_quality=flags, c_status=["Fault"] * 40)
    assert np.argwhere(read(frame)[1].values != VALUES).tolist() == [[9, 1]]


OWN = LONG.assign(time=LONG.time + pd.to_timedelta(np.arange(120) % 3, "s"))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (OWN, {}, "own instants.*--every"),
        (pd.concat([LONG, LONG[4:5].assign(value=1.0)]), {}, 'row 122: "b" has another value'),
        (LONG.assign(unit=["W"] * 60 + ["kW"] * 60), {}, "unit W and the unit kW"),
        (text_of(LONG).replace("2024-03-15 00:05:00", "2024-03-35"), {}, "row 77.*not a time"),
        (text_of(LONG).replace(str(VALUES[9, 0]), "<0.5"), {}, '"<0.5" is not a number'),
        (LONG, {"columns": "x,y"}, 'its tags are "a", "b", "c"'),
        (WIDE.reset_index(drop=True), {"every": "1min"}, "no column of times"),
        *((WIDE, {"every": every}, "--every must be") for every in ("5", "0s", "1M", "-1s", "")),
        (text_of(WIDE)[:-1] + "\n2024-03-15 00:19:30,1,2,3\n2024-03-1,1,2,3", {}, "cut short"),
    ],
    ids=lambda one: one if isinstance(one, str) and len(one) < 40 else "",
)
def test_what_cannot_be_gathered_is_refused(read, frame, options, message):
    with pytest.raises(InputError, match=message):
        read(frame, **options)


@pytest.mark.parametrize("rows", [7, 1024])
def test_an_interval_holds_the_means_of_its_readings(read, monkeypatch, rows):
    monkeypatch.setattr(tables, "CHUNK_ROWS", rows)
    kept = OWN.drop(range(30, 75)).drop(range(2, 15, 3))
    expected = kept.groupby([kept.time.dt.floor("5min"), "tag"]).value.mean().unstack()
    marked = pd.concat([kept, kept[:1].assign(value=-999)])
    table, whole = read(marked, every="5min", missing=("-999",))
    np.testing.assert_allclose(whole.values, expected, rtol=1e-14)
    assert whole.labels == [(str(time),) for time in expected.index]
    assert table.left_out == {"empty interval": 3}


@pytest.mark.parametrize("options", [{}, {"every": "3min"}])
def test_as_a_file_grows_only_an_open_last_row_changes(read, options):
    final = read(LONG, **options)[1]
    for lines in range(20, 34):
        table, whole = read(LONG[:lines], **options)
        closed = len(whole.labels) - table.is_open_ended
        equal(whole.values[:closed], final.values[:closed])
        assert whole.labels == final.labels[: len(whole.labels)]
        assert table.is_open_ended == bool(options or lines % 3)


def test_an_interval_keeps_the_spelling_of_a_day_that_could_be_a_month(read):
    frame = WIDE.set_axis((TIMES - pd.Timedelta("11D 1h")).strftime("%d/04/%Y %H:%M"))
    assert read(frame.rename_axis("time"), every="1h")[1].labels[0] == ("03/04/2024 22:00:00",)


AUTUMN = pd.date_range("2024-10-26 22:00Z", periods=40, freq="10min").tz_convert("Europe/Berlin")


@pytest.mark.parametrize("form", ["wide", "newest first", "by tag", "pipe"])
def test_the_hour_that_comes_twice_in_autumn_is_not_shuffled(read, form):
    wide = WIDE.set_axis(AUTUMN.tz_localize(None).rename("time"))
    long = wide.stack().rename("value").reset_index()
    frames = {"wide": wide, "newest first": wide[::-1], "pipe": long}
    table, whole = read(frames.get(form, long.sort_values("tag", kind="stable")), form == "pipe")
    equal(whole.values, VALUES)
    assert "out of order" not in table.summary()


@pytest.mark.parametrize(
    ("times", "reason"),
    [
        (np.tile(np.arange(20) / 4, 2), "no whole date"),
        ([*TIMES[:20], *(TIMES[20:] - pd.DateOffset(years=24))], "reset"),
        (pd.date_range("2023-12-10", periods=40).strftime("%d %b"), "no whole date"),
        ([*TIMES[:20]] * 2, "come again"),
        (TIMES.hour, "no whole date"),
    ],
)
def test_a_clock_that_starts_again_does_not_move_rows(read, times, reason):
    table, whole = read(WIDE.set_axis(pd.Index(times, name="time")))
    equal(whole.values, VALUES)
    assert reason in table.warnings[0]


def test_a_countdown_is_no_clock_and_the_order_can_be_kept(read):
    equal(read(WIDE.set_axis(pd.RangeIndex(40, 0, -1, name="time_to_failure")))[1].values, VALUES)
    equal(read(WIDE[::-1], keep_order=True)[1].values, VALUES[::-1])
    equal(read(WIDE.set_axis(pd.Index(TIMES.time, name="time"))[::-1])[1].values, VALUES)


def test_beyond_the_limit_a_file_must_be_in_order(read, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_ROWS", 10)
    monkeypatch.setattr(ahead, "MOST_LINES", 15)
    for frame in (WIDE, LONG):
        equal(read(frame)[1].values, VALUES)
    for frame in (WIDE[::-1], WIDE.iloc[[*range(35), 36, 35]], BY_TAG):
        with pytest.raises(InputError, match="out of order, and a file of over 15 lines"):
            read(frame)


def test_a_pipe_says_that_it_cannot_be_put_in_order(read):
    table, whole = read(WIDE[::-1], pipe=True)
    equal(whole.values, VALUES[::-1])
    assert "run backwards" in table.warnings[0]
    assert "a pipe cannot be put in order" in table.warnings[0]
    with pytest.raises(InputError, match="a pipe cannot be put in order"):
        read(BY_TAG, pipe=True)
    table, whole = read(pd.concat([LONG.drop(7), LONG[7:8]]), pipe=True)
    assert np.flatnonzero(whole.values != VALUES).tolist() == [7]
    assert table.left_out == {"late line": 1}


def test_a_live_long_pipe_gives_each_row_once_it_is_whole(monkeypatch):
    lines, (out, into) = text_of(LONG).encode().splitlines(True), os.pipe()
    monkeypatch.setattr("sys.stdin", stdin := io.TextIOWrapper(io.BufferedReader(io.FileIO(out))))
    with ThreadPoolExecutor(1) as pool, io.FileIO(into, "w") as pipe:
        pipe.write(b"".join(lines[:5]))
        chunks = iter(table := pool.submit(open_table, "-", live_after=1).result(30))
        equal(pool.submit(next, chunks).result(30).values, VALUES[:1])
        for row in range(1, 6):
            pipe.write(b"".join(lines[max(3 * row + 1, 5) : 3 * row + 4]))
            equal(pool.submit(next, chunks).result(30).values, VALUES[row : row + 1])
        pipe.write(lines[19].replace(b",a,", b",new,"))
    assert list(chunks) == []
    assert '"new" came after the columns were settled' in table.warnings[0]
    stdin.close()


@pytest.mark.long
def test_memory_does_not_grow_with_a_long_table_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 1)
    monkeypatch.setattr(tables, "CHUNK_ROWS", 256)
    peaks = []
    for rows in (2000, 2000, 20_000):
        times = pd.date_range("2024", periods=rows, freq="s").repeat(3)
        frame = pd.DataFrame({"time": times, "tag": [*"abc"] * rows, "value": 1.5})
        frame.to_csv(tmp_path / "t.csv", index=False)
        tracemalloc.start()
        assert sum(len(chunk.values) for chunk in open_table(tmp_path / "t.csv")) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_readings_that_only_resemble_counters_and_switches_stay_as_they_are(read):
    rng = np.random.default_rng(1)
    whole = rng.integers(0, 50, 40)
    frame = WIDE.assign(energy=whole.cumsum(), NO=whole, count=whole, motor_id=whole, ms=whole)
    table, _ = read(frame.assign(mode=["run", "stop", "idle", "run"] * 10, uv_index=0, Min=whole))
    assert table.label_names == ["time", "mode"]


def test_a_switch_may_start_late_or_lapse(read):
    frame = pd.concat([WIDE] * 6).reset_index(drop=True)
    table, whole = read(frame.assign(p=[""] * 238 + ["ON", "OFF"], q=["Open"] * 239 + ["Stuck"]))
    equal(whole.values[-2:, -2:], [[1, 1], [0, np.nan]])
    assert '1 "Stuck" cell' in table.summary()


def test_legacy_keeps_the_released_rows_and_columns(read):
    table, whole = read(WIDE.assign(RECORD=range(40), pump="ON")[::-1], legacy=True)
    assert (table.columns, table.label_names) == ([*"abc", "RECORD"], ["time", "pump"])
    equal(whole.values[:, :3], VALUES[::-1])


@pytest.mark.parametrize(
    ("names", "label", "time"),
    [
        ("x", "15/03/24 14", "2024-03-15T14"),
        ("x", "2024-075T18:30:01", "2024-03-15T18:30:01"),
        ("x", "20240315T183001Z", "2024-03-15T18:30:01"),
        ("x", "2024-03-15 18:30:01:250", "2024-03-15T18:30:01.25"),
        ("MESS_DATUM", "2024031518", "2024-03-15T18"),
        ("timestamp", "45366,770139", "2024-03-15T18:29"),
        ("date|time", "15.03.2024|18.03.01", "2024-03-15T18:03:01"),
        ("date|time", "2024-03-15|1830", "2024-03-15T18:30"),
        ("time", "15.03.24", "2024-03-15"),
        ("date|time", "2024-03-15|18.30", "2024-03-15T18:30"),
        ("date|runtime", "2024-03-15|71:30:00", "2024-03-15"),
        ("date|hour", "2024-03-15|24", "2024-03-16"),
        ("Date|Time|Millitm", "03/15/2024|18:30:01|250", "2024-03-15T18:30:01.25"),
        ("Year_RTM|Day_RTM|Hour_Minute_RTM", "2024|75|30", "2024-03-15T00:30"),
        ("year|day", "2024|75", "2024-03-15"),
        ("datenum", "739326.75", "2024-03-15T18"),
        ("year|doy", "2024|75.75", "2024-03-15T18"),
        ("YEAR|MO|DY|HR", "2024|3|15|7", "2024-03-15T07"),
    ],
)
def test_the_times_of_loggers(names, label, time):
    assert times_of(names.split("|"), [tuple(label.split("|"))]).values[0] == np.datetime64(time)


def test_the_end_of_a_period_is_no_zone():
    labels = [(f"2024-03-15 {hour:02}:00 - {(hour + 1) % 24:02}:00",) for hour in range(24)]
    equal(times_of(["MTU"], labels).values, pd.date_range("2024-03-15", periods=24, freq="h"))


@pytest.mark.parametrize(
    "pattern", ["%Y-%m-%dT%H:%M:%S.%f-03:30", "%-I:%M:%S %p, %-d %b %Y", "%Y/%m/%d %-H:%M"]
)
def test_a_column_of_stamps_is_read_as_each_is_alone(pattern):
    seconds = np.random.default_rng(0).exponential(900, 300).cumsum()
    cells = [*(TIMES[0] + pd.to_timedelta(seconds, "s")).strftime(pattern)]
    form = stamps.form_of(cells, "")
    alone = [
        np.datetime64(days[form.orders[0]]) + np.timedelta64(round(1e6 * second), "us")
        for days, second in map(dates.split, cells)
    ]
    equal(form.read(cells)[0], alone)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_sparse_matrix_in_matlab_7_3(tmp_path, transpose):
    matrix = scipy.sparse.csc_array(np.where(VALUES % 1 < 0.3, VALUES, 0))
    with h5py.File(path := tmp_path / "t.mat", "w", userblock_size=512) as file:
        file["labels"], group = np.ones((1, 40)), file.create_group("x")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(40))
        group["data"] = matrix.data
        group["ir"], group["jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    found = open_table(path, ReadOptions(transpose=transpose)).whole().values
    equal(found.T if transpose else found, matrix.toarray())


def test_times_that_are_not_understood_are_named(read):
    frame = WIDE.set_axis(pd.Index(TIMES.strftime("%d xx%m %Y %H:%M"), name="timestamp"))
    assert "the order was not checked" in read(frame)[0].warnings[0]


def test_a_comment_may_begin_like_a_number_and_a_switch_be_a_letter(read):
    frame = WIDE.assign(Comment=[""] * 39 + ["3.5 bar check"], pump=["Y", "N"] * 20)
    equal(read(frame)[1].values, np.column_stack([VALUES, [1, 0] * 20]))


def test_a_counter_may_group_its_thousands(read):
    text = WIDE.assign(RECORD=[f"4.{200 + i}" for i in range(40)]).to_csv(sep=";", decimal=",")
    equal(read(text)[1].values, VALUES)


def test_columns_with_their_own_times_are_not_averaged_by_one_of_them(read):
    frame = WIDE[["a"]].assign(when=TIMES + pd.Timedelta("5min"), b=WIDE.b)
    with pytest.raises(InputError, match="own column of times"):
        read(frame, every="1min")


@pytest.mark.parametrize(
    "header",
    [
        ",SN: 21,SN: 21,SN: 22\n,21,21,22\n,a,b,c\n,Counter,Analog,Analog\ndd.MM.yyyy,kWh,kW,V",
        "TOA5,Rig,CR1000,7\nTIMESTAMP,a,b,c\nTS,NTU,pH,arb\n,Avg,Avg,Smp",
        "Timestamp,a,b,c\nDescription,Inlet,Tank,Motor\nUnits,l/min,%,kW",
    ],
)
def test_names_are_found_among_the_rows_of_a_header(read, header):
    table, whole = read(f"{header}\n{WIDE.to_csv(header=False)}")
    assert table.columns == [*"abc"]
    equal(whole.values, VALUES)


def test_a_pipe_that_begins_with_one_tag_does_not_mix_in_a_second(read, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_ROWS", 10)
    monkeypatch.setattr(ahead, "PIPED_LINES", 20)
    with pytest.raises(InputError, match="a second tag comes too late"):
        read(BY_TAG, pipe=True)
