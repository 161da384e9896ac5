"""The rules of docs/reference/tables.md that the cases and the random tables do not reach."""

import datetime
import io
import os
import re
import struct
import zipfile
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xlwt
from PIL import Image

from oapca_jax.apps.sources import open_source, whole_stream
from oapca_jax.errors import InputError
from oapca_jax.io.readers import table as tables
from oapca_jax.io.readers.cells.numerals import parse
from oapca_jax.io.readers.formats import grid, open_table
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.times import times_of

VALUES = np.round(np.random.default_rng(0).normal([20, 50, 5], size=(40, 3)), 3)
FRAME = pd.DataFrame(VALUES, pd.date_range("2024-01-01", periods=40, name="date"), [*"abc"])
equal = np.testing.assert_array_equal


@pytest.fixture
def read(tmp_path):
    def opened(source, **options):
        if isinstance(source, str):
            (tmp_path / "t.csv").write_text(source, "utf-8")
            source = tmp_path / "t.csv"
        table = open_table(source, ReadOptions(**options))
        return table, table.whole()

    return opened


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[
            ("－１２．５", -12.5),
            ("(1,200.5)", -1200.5),
            ("$(3.50)", -3.5),
            ("-$2", -2),
            ("7.5-", -7.5),
        ],
        *[("(5%)", -0.05), ("1.5D+03", 1500), ("CHF 1'200.50", 1200.5), ("1,23,456.5", 123456.5)],
        *[("3 m/s", 3), ("12V", 12), ("12A", None), ("(5", None), ("--5", None), ("1.2.3", None)],
    ],
)
def test_numbers_as_people_write_them(cell, value):
    number = parse(cell, ".")
    assert (number and number.value) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,950\n2,1.2K\n4,980\n", "one unit"),
        ("a,b\n1,5 kW\n2,6 MW\n4,7 kW\n", "one unit"),
        ("a,b\n1,5.5 kW\n2,off\n4,7 kW\n", '"off" is not a number'),
        ("a,b\n1,<0.5\n2,<0.5\n4,<0.2\n", '"<0.5" is not a number'),
        ("a,b\n" + "1.5,off\n" * 300 + "2.5,3.5\n", "row 302.*--missing"),
        ("a,b\n1,2\n3,4\n7,5\nc,d\n5,6\n9,1\n", "row 5.*--skip-rows 4"),
        ("a,b\n1.5,2.5,3.1\n0.5,4.5,1.2\n7.5,5.5,2.2\n", "2 names stand above 3"),
        ("a,b,c\n-,1,-\n1.5,2.5,3.5\n4.5,1.5,2.5\n", "--header.*--skip-rows 2"),
        *((FRAME.to_csv() + f"{label},1,2,3\n", "--index") for label in ("YTD", "p95", "2024")),
        (FRAME.assign(**{"": [None, 19.3, *[None] * 38]}).to_csv(), "column 5.*--columns"),
    ],
)
def test_short_evidence_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("summary", ["sum", "mean"])
def test_a_last_row_that_sums_up_the_others_needs_no_label(read, summary, labelled):
    last = "," * labelled + ",".join(map(repr, FRAME.agg(summary).tolist()))
    table, whole = read(FRAME.to_csv(index=labelled) + last)
    equal(whole.values, VALUES)
    assert table.summary().endswith("s row")


def test_among_names_max_is_a_summary_only_if_it_holds_the_maxima(read):
    text = FRAME.set_axis([f"n{i}" for i in range(40)]).to_csv()
    assert len(read(text + "Max,20,50,5\n")[1].values) == 41
    equal(read(text + ",".join(["Max", *map(str, VALUES.max(axis=0))]))[1].values, VALUES)


def test_a_summary_is_found_wherever_the_dates_stand(read):
    text = FRAME.reset_index()[[*"abc", "date"]].to_csv(index=False)
    equal(read(text + "1,2,3,Median\nExported 2024-06-01 12:00,,,\n")[1].values, VALUES)


def test_spaces_in_dates_and_units_do_not_split_the_cells(read):
    text = "".join(f'{day} Feb 2023,"{day * 7 % 5},5 €",8 m\n' for day in range(1, 9))
    equal(read(text)[1].values[:2], [[2.5, 8], [4.5, 8]])


def test_a_sentinel_is_named_or_warned_of(read, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_ROWS", 7)
    marked, gappy = VALUES.copy(), VALUES.copy()
    marked[[9, 20, 33], 1], gappy[[9, 20, 33], 1] = 999.9, np.nan
    np.save(path := tmp_path / "t.npy", marked.astype(np.float32))
    text = pd.DataFrame(marked, columns=[*"abc"]).to_csv(index=False)
    assert 'warning: 999.9 keeps recurring in "b"' in read(text)[0].summary()
    assert read(FRAME.to_csv())[0].warnings == []
    equal(read(text, missing=("999.9",))[1].values, gappy)
    equal(read(text.replace("999.9", "Bad"), missing=("-1", "Bad"))[1].values, gappy)
    equal(read(path, missing=("999.9",))[1].values, gappy.astype(np.float32))


ODD_LINES = ["", ",,,", "# note", "#1,1,2,3", "date,a,b,c", "Total,1,2,3", '"x\ny",1,2,3', "x,1,2"]
ODD_CELLS = [
    "",
    "-nan",
    "NAN",
    "inf",
    "+1",
    "1_0",
    "0x10",
    " 7 ",
    "5%",
    '"1,5"',
    "1e999",
    "-0",
    "true",
]


@pytest.mark.parametrize("label", ["2024-01-01", "north"])
@pytest.mark.parametrize("odd", [*ODD_LINES, *(f"2024-01-02,1,{cell},3" for cell in ODD_CELLS)])
def test_the_quick_path_gives_the_bytes_of_the_careful_one(read, monkeypatch, label, odd):
    monkeypatch.setattr(tables, "SAMPLE_ROWS", 8)
    monkeypatch.setattr(tables, "CHUNK_ROWS", 10)
    lines = [",".join([label, *map(repr, row)]) for row in (VALUES / 7).tolist()]
    text, outcomes = "\n".join(["date,a,b,c", *lines, odd, *lines]), []
    for quick in (grid.read_plain, lambda *_: None):
        taken = []
        monkeypatch.setattr(
            grid, "read_plain", lambda *a, f=quick, t=taken: t.append(f(*a)) or t[-1]
        )
        try:
            table, whole = read(text)
            outcomes.append(
                (whole.values.tobytes(), whole.labels, [*whole.places], table.summary())
            )
        except InputError as error:
            outcomes.append(str(error))
        assert any(taken) == (len(outcomes) == 1)
    assert outcomes[0] == outcomes[1]


def test_blank_cells_at_the_end_of_lines_are_never_looked_at(read, monkeypatch):
    seen, row_of = [], grid.row_of
    monkeypatch.setattr(
        "oapca_jax.io.readers.formats.text.row_of",
        lambda p, raw, n: seen.append(len(raw)) or row_of(p, raw, n),
    )
    equal(read(FRAME.to_csv().replace("\n", "," * 16000 + "\n"))[1].values, VALUES)
    assert max(seen) == 4


@pytest.mark.parametrize("training", [0, 12])
def test_a_live_pipe_gives_each_row_before_the_next_is_written(monkeypatch, training):
    lines, (out, into) = FRAME.to_csv(sep=";").encode().splitlines(True), os.pipe()
    monkeypatch.setattr("sys.stdin", stdin := io.TextIOWrapper(io.BufferedReader(io.FileIO(out))))
    first = max(training, 1)
    with ThreadPoolExecutor(1) as pool, io.FileIO(into, "w") as pipe:
        pipe.write(b"".join(lines[: first + 1]))
        chunks = iter(pool.submit(open_table, "-", live_after=training).result(30))
        equal(pool.submit(next, chunks).result(30).values, VALUES[:first])
        for line, row in zip(lines[first + 1 :], VALUES[first:], strict=True):
            pipe.write(line)
            equal(pool.submit(next, chunks).result(30).values, [row])
    assert list(chunks) == []
    stdin.close()


@pytest.mark.parametrize(
    ("names", "labels", "last"),
    [
        (["x"], ["2024-05-30T23:00:00-04:00", "2024-05-31T12:00:00+09:00"], "2024-05-31T03:00"),
        (["x"], ["5/30/2024 11:00 PM", "5/31/2024 12:30 AM"], "2024-05-31T00:30"),
        (["x"], ["1er févr. 2024", "3 août 2024"], "2024-08-03"),
        (["x"], ["Q4 2023", "2024Q1"], "2024-03-01"),
        (["x"], ["Dec-23", "Jan-24"], "2024-01-01"),
        (["month"], ["202312", "202401"], "2024-01-01"),
        (["time"], ["1700000000.5", "1700000001.5"], "2023-11-14T22:13:21.5"),
        (["year", "month", "day", "hour"], ["2024 1 1 23", "2024 1 2 0"], "2024-01-02"),
        (["id"], ["2001", "2002"], None),
        (["time"], ["10:00", "10:05"], None),
        (["file"], ["may.png", "june.png"], None),
    ],
)
def test_labels_become_times_or_are_not_times(names, labels, last):
    found = times_of(names, [tuple(one.split(maxsplit=len(names) - 1)) for one in labels])
    assert (found and found.values[-1]) == (last and np.datetime64(last))


def test_a_partitioned_folder_of_parquet(read, tmp_path):
    frame = FRAME.reset_index().assign(week=np.arange(40) // 3)
    frame.to_parquet(folder := tmp_path / "set", partition_cols=["week"])
    (folder / "_SUCCESS").touch()
    table, whole = read(folder)
    equal(whole.values, VALUES)
    assert (table.label_names, whole.labels[-1]) == (["date", "week"], ("2024-02-09", "13"))
    FRAME[["a"]].to_parquet(folder / "week=2" / "z.parquet")
    with pytest.raises(InputError, match="other columns"):
        read(folder)


def test_parquet_follows_the_rules_of_text(read, tmp_path):
    frame = FRAME.set_axis(FRAME.index.astype(str)).assign(b=[f"{b} V" for b in FRAME.b], id=7)
    frame.loc["Average"] = [1.0, "2 V", 3.0, 7]
    frame.to_parquet(tmp_path / "t.parquet")
    equal(read(tmp_path / "t.parquet")[1].values, VALUES)


def test_old_excel_and_open_document_workbooks(read, tmp_path):
    FRAME.to_excel(tmp_path / "t.ods")
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for i, row in enumerate([["date", *FRAME], *FRAME.itertuples()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[xlwt.easyxf(num_format_str="YYYY-MM-DD")] * (j == 0))
    book.save(tmp_path / "t.xls")
    for name in ("t.ods", "t.xls"):
        whole = read(tmp_path / name)[1]
        equal(whole.values, VALUES)
        assert whole.labels[0] == ("2024-01-01",)


def test_a_formula_with_no_saved_value_is_reported(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    when = datetime.datetime(2024, 1, 2, 3, 4, 5, 678000)
    for row in (
        ["id", "when", "a", "b"],
        [7, when, 1.5, 2],
        ["#N/A", when, 2.5, "=C3*2"],
        [9, when, 1, 3],
    ):
        book.active.append(row)
    book.save(path)
    with pytest.raises(InputError, match="cell D3: a formula has no saved value"):
        read(path)
    assert read(path, columns="a")[1].labels[:2] == [("7", str(when)), ("#N/A", str(when))]
    assert read(with_saved_value(path, b"5"))[1].values[1].tolist() == [2.5, 5]
    with pytest.raises(InputError, match="cell D3: a formula has no saved value"):
        read(with_saved_value(path, b"0"))


def with_saved_value(path, value):
    saved = path.with_stem("saved")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%b</v>" % value, old.read(name)))
    return saved


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def test_a_matlab_object_does_not_hide_the_matrix(read, tmp_path):
    scipy.io.savemat(saved := io.BytesIO(), {"x": VALUES})
    scipy.io.savemat(ids := io.BytesIO(), {"i": np.ones((6, 1), np.uint32)})
    # An opaque object, class 17, has a name, a type system and a class where others have a shape.
    words = b"".join(element(1, word) for word in (b"t", b"MCOS", b"datetime"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + words + ids.getvalue()[128:])
    (path := tmp_path / "t.mat").write_bytes(
        saved.getvalue()[:128] + opaque + saved.getvalue()[128:]
    )
    equal(read(path)[1].values, VALUES)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"], file["t"] = VALUES.T, np.ones((2, 6), np.uint32)
        file["t"].attrs["MATLAB_class"] = np.bytes_("datetime")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    equal(read(path)[1].values, VALUES)


def test_images_are_read_as_a_viewer_shows_them(read, tmp_path):
    grey = np.kron([[0, 60, 120], [180, 240, 30]], np.ones((8, 8))).astype(np.uint8)
    image, turned = Image.fromarray(grey), Image.Exif()
    turned[0x0112] = 6
    image.save(tmp_path / "1.png")
    Image.fromarray(grey.astype(np.uint16) * 257).save(tmp_path / "2.png")
    Image.fromarray(grey.astype(np.uint16) * 257).save(tmp_path / "3.pgm")
    image.rotate(90, expand=True).save(tmp_path / "4.jpg", exif=turned, quality=100)
    image.save(
        tmp_path / "5.jpg", "MPO", save_all=True, append_images=[image.reduce(2)], quality=100
    )
    hidden = np.dstack([np.where(grey, grey, 99), np.where(grey, 255, 0)]).astype(np.uint8)
    Image.fromarray(hidden).save(tmp_path / "6.png")
    np.testing.assert_allclose(read(tmp_path)[1].values, np.tile(grey.ravel(), (6, 1)), atol=1)


def test_a_stream_too_large_to_compare_is_refused_before_a_row_is_read(tmp_path):
    np.lib.format.open_memmap(tmp_path / "t.npy", "w+", np.int8, (11_000, 11_000))
    table = open_source(str(tmp_path / "t.npy"), ReadOptions())
    with pytest.raises(InputError, match="11,000 x 11,000"):
        whole_stream(table, "ball")
    assert next(table.chunks).places[0] == 1


def test_the_advice_on_too_many_columns_works(read, tmp_path):
    np.lib.format.open_memmap(path := tmp_path / "t.npy", "w+", np.int8, (2, 2_000_001))
    with pytest.raises(InputError, match=r"--columns, or pass --transpose to get 2$"):
        read(path)
    assert read(path, columns="5-9")[1].values.shape == (2, 5)
    assert len(open_table(path, ReadOptions(transpose=True)).columns) == 2


@pytest.mark.long
def test_the_public_fault_data(read, data_folder):
    if not os.path.isdir(f"{data_folder}/skab"):
        pytest.skip("needs the folders skab and tep in OAPCA_DATA")
    table = open_table(path := f"{data_folder}/skab/valve1/0.csv")
    whole, expected = (
        table.whole(),
        pd.read_csv(path, sep=";", index_col=0),
    )
    equal(whole.values, expected)
    equal(times_of(table.label_names, whole.labels).values, pd.to_datetime(expected.index))
    for name in ("tep/d00.dat", "tep/d06_te.dat", "q8calibLight.dat"):
        equal(
            open_table(f"{data_folder}/{name}").whole().values, np.loadtxt(f"{data_folder}/{name}")
        )
