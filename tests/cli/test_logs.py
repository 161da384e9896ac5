"""No row of a tracked or monitored log is lost or repeated, whatever happens around it."""

import contextlib
import itertools
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import oapca_jax as oa
from oapca_jax.cli import app, report
from oapca_jax.io import archives
from oapca_jax.io.readers import table
from oapca_jax.io.writers import csv_bytes
from tests.cli.test_track import HOLDER
from tests.monitoring.plants import plant, shifted
from tests.support import OAPCA, PROCESS_TIMEOUT

TIMES = pd.date_range("2024-05-30", periods=600, freq="min", name="when")
FRAME = pd.DataFrame(shifted(plant(0, 600, 6), 250, 3, 9, 280), TIMES, list("abcdef"))
TRAIN = 100
WORDS = {"track": ["track"], "monitor": ["monitor", "--train", str(TRAIN)]}
SCORES = Path("oapca-out/scores.csv")
# A test run in the background would pass on its deafness to Ctrl-C.
LISTENING = """
import signal, sys
from oapca_jax.cli import app
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(app.main())
"""
both = pytest.mark.parametrize("command", WORDS)


@pytest.fixture
def run(oapca, monkeypatch):
    """A command with its own checkpoint, on some rows or on a text."""
    monkeypatch.setattr(report.Report, "figure", lambda *_: None)

    def call(command, rows, *more, **options):
        Path("in.csv").write_text(rows if isinstance(rows, str) else rows.to_csv())
        saved = [] if "--checkpoint" in more else ["--checkpoint", f"{command}.npz"]
        return oapca(*WORDS[command], "in.csv", *saved, *more, **options)

    return call


@pytest.fixture
def unbroken(oapca, run):
    def scores(command, rows=FRAME):
        rows.to_csv("whole.csv")
        oapca(*WORDS[command], "whole.csv", "--out", f"whole-{command}")
        return Path(f"whole-{command}/scores.csv").read_bytes()

    return scores


def kept():
    return [path.read_bytes() for path in Path("oapca-out").glob("*.csv")]


def wait_for(condition):
    due = time.monotonic() + PROCESS_TIMEOUT
    while not condition():
        assert time.monotonic() < due
        time.sleep(0.02)


def saved_rows(command):
    with contextlib.suppress(FileNotFoundError), np.load(f"{command}.npz") as archive:
        return json.loads(archive["meta"].tobytes())["extra"]["rows"]


def test_track_and_monitor_share_a_folder_and_each_resumes(run, unbroken):
    for rows in 200, 600:
        for command in WORDS:
            run(command, FRAME[:rows])
            assert SCORES.read_bytes() == unbroken(command, FRAME[:rows])
        assert unbroken("track", FRAME[:rows]) in kept()
    assert len([*Path("oapca-out").glob("scores*")]) == 2


@pytest.mark.parametrize("other", [["monitor", "--train", TRAIN], ["track"]])
def test_a_run_without_the_checkpoint_moves_its_scores_aside(oapca, run, unbroken, other):
    run("track", FRAME[:200])
    assert "is kept as" in oapca(*other, "in.csv").out
    run("track", FRAME[200:], "--append")
    assert SCORES.read_bytes() == unbroken("track")


@both
def test_a_mistyped_checkpoint_beside_append_changes_nothing(run, command):
    run(command, FRAME[:200], "--append")
    before = kept()
    refusal = run(command, FRAME[200:], "--append", "--checkpoint", "typo.npz", status=2).err
    assert ("no typo.npz" in refusal, kept()) == (True, before)


def test_a_run_that_fails_before_its_first_result_leaves_the_earlier_scores(run):
    run("track", FRAME[:200])
    before = kept()
    run("monitor", FRAME[:50], status=2)
    assert (kept(), SCORES.exists()) == (before, True)


@both
def test_a_second_writer_without_a_checkpoint_is_refused(oapca, run, command):
    run("track", FRAME[:200])
    before, pipes = kept(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, SCORES], **pipes) as holder:
        holder.stdout.readline()
        assert "in use by another run" in oapca.error(*WORDS[command], "in.csv")
    assert kept() == before


@pytest.mark.parametrize("command", ["track", pytest.param("monitor", marks=pytest.mark.long)])
def test_a_last_line_cut_anywhere_is_read_again_once_it_is_whole(run, unbroken, command):
    lines = FRAME[:260].to_csv(float_format="%.6e").splitlines(keepends=True)
    for row, cut in enumerate([10, 15, 21, 32, -8, -4, -2, -1], 195):
        run(command, "".join(lines[:row]) + lines[row][:cut])
    run(command, "".join(lines))
    assert SCORES.read_bytes() == unbroken(command, pd.read_csv("in.csv", index_col=0))


@pytest.mark.parametrize(("command", "has_labels"), [("track", False), ("monitor", True)])
def test_a_finished_file_without_its_last_line_end_keeps_its_last_row(
    oapca, run, unbroken, command, has_labels
):
    for first, stop in (0, 200), (0, 200), (200, 201), (201, 202), (202, 300):
        run(command, FRAME[first:stop].to_csv(index=has_labels).rstrip(), "--append")
        assert len(pd.read_csv(SCORES)) == stop - TRAIN * (command == "monitor")
    expected = pd.read_csv(pd.io.common.BytesIO(unbroken(command, FRAME[:300])))
    assert pd.read_csv(SCORES).iloc[:, -3].equals(expected.iloc[:, -3])


@pytest.mark.parametrize(
    ("command", "alike", "idle"), [("track", 1, 1), ("monitor", 5, 1), ("track", 150, 150)]
)
def test_a_new_day_that_begins_like_the_last_is_appended_once(run, unbroken, command, alike, idle):
    days = [FRAME[:300].copy(), FRAME[300:].set_axis(TIMES[:300])]
    days[0].iloc[:idle] = days[0].iloc[0].to_numpy()
    days[1].iloc[:alike] = days[0].iloc[:alike].to_numpy()
    for day in days[0], days[1], days[1]:
        run(command, day, "--append")
    assert SCORES.read_bytes() == unbroken(command, pd.concat(days))


def test_an_edited_or_shortened_copy_is_not_appended_to_itself(run):
    run("track", FRAME[:300])
    for rows in FRAME[:200], FRAME[:400].replace(FRAME.iloc[90, 0], 9):
        assert "must be as they were" in run("track", rows, "--append", status=2).err


def test_a_bad_row_costs_none_of_the_chunks_before_it(run, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 50)
    run("track", FRAME.to_csv() + "2024-05-31 00:00:00,1,x,3,4,5,6\n", status=2)
    assert saved_rows("track") >= 550


@contextlib.contextmanager
def fed(monkeypatch, text, then):
    """Standard input brings `text` and stays open, while `then` runs beside the command."""
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "wb", buffering=0) as pipe:

        def feed():
            try:
                pipe.write(text.encode())
                then()
            except BaseException:
                pipe.close()
                raise

        monkeypatch.setattr(sys, "stdin", stdin)
        (thread := threading.Thread(target=feed)).start()
        yield
        thread.join()


@pytest.mark.parametrize(("command", "number"), [("track", "SIGHUP"), ("monitor", "SIGTERM")])
def test_an_idle_pipe_saves_and_a_signal_ends_it_without_its_half_line(
    oapca, unbroken, monkeypatch, command, number
):
    if signal.getsignal(signal.Signals[number]) == signal.SIG_IGN:
        pytest.skip(f"{number} is ignored here, as under nohup")

    def stop():
        wait_for(lambda: saved_rows(command) == 300)
        os.kill(os.getpid(), signal.Signals[number])

    with fed(monkeypatch, FRAME[:301].to_csv()[:-5], stop):
        printed = oapca(*WORDS[command], "-", "--checkpoint", f"{command}.npz")
    assert f"ended by {number}" in printed.out
    assert SCORES.read_bytes() == unbroken(command, FRAME[:300])


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "number", "status"),
    [
        ("monitor", signal.SIGTERM, 0),
        ("track", signal.SIGINT, 130),
        ("monitor", None, 2),
    ],
)
def test_a_process_that_is_stopped_at_once_keeps_every_row_sent(
    run, unbroken, command, number, status
):
    """With no signal, it is whoever reads the alarms that goes away."""
    words = [sys.executable, "-c", LISTENING, *WORDS[command], "-"]
    words += ["--checkpoint", f"{command}.npz"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, env=os.environ | {"PYTHONUNBUFFERED": "1"}, **pipes) as process:
        try:
            wait_for(SCORES.parent.exists)
            if number is None:
                process.stdout.close()
            process.stdin.write(FRAME[:300].to_csv().encode())
            process.stdin.flush()
            if number:
                process.send_signal(number)
            assert process.wait(PROCESS_TIMEOUT) == status
        finally:
            process.kill()
    assert saved_rows(command) == 300
    run(command, FRAME[300:], "--append")
    assert SCORES.read_bytes() == unbroken(command)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_every_row_is_there_once_after_any_kills_signals_and_appends(
    run, unbroken, monkeypatch, seed
):
    """A kill is the folder as it stood at a random write or renaming, put back afterwards."""
    from oapca_jax.apps.log import outputs, resumable

    rng, expected = random.Random(seed), {command: unbroken(command) for command in WORDS}
    monkeypatch.setattr(table, "CHUNK_ROWS", 7)
    monkeypatch.setattr(resumable, "CHECKPOINT_SECONDS", 0.01 * (seed % 2))
    plan = {"left": 0}

    def tripping(function):
        def call(*arguments):
            plan["left"] -= 1
            if plan["left"] == 0:
                plan["blow"]()
            return function(*arguments)

        return call

    for owner, name in (os, "fsync"), (Path, "replace"), (outputs.Output, "write"):
        monkeypatch.setattr(owner, name, tripping(getattr(owner, name)))
    blows = [lambda: shutil.copytree("log", "killed"), lambda: signal.raise_signal(signal.SIGTERM)]

    def attempt(command, text, is_struck):
        Path("in.csv").write_text(text)
        plan.update(left=rng.randint(1, 14) * is_struck, blow=rng.choice(blows))
        words = f"in.csv --append --out log --checkpoint log/{command}.npz".split()
        assert app.main([*WORDS[command], *words]) in (0, 128 + signal.SIGTERM * is_struck)
        if Path("killed").exists():
            shutil.rmtree("log")
            Path("killed").rename("log")

    cuts = [0, *sorted(rng.sample(range(150, 590, 10), 2)), 600]
    for first, stop in itertools.pairwise(cuts):
        text = FRAME[first:stop].to_csv()[: rng.choice([None, -1])]
        least = len(FRAME[first : max(first + 3, TRAIN + 3)].to_csv())
        for size in sorted(rng.randint(least, len(text)) for _ in range(4)):
            attempt(rng.choice([*WORDS]), text[:size], True)
        for command in rng.sample([*WORDS], 2):
            attempt(command, text, False)
    found = [path.read_bytes() for path in Path("log").glob("scores*.csv")]
    assert sorted(found) == sorted(expected.values())


@pytest.mark.long
def test_a_cut_off_entry_of_the_compilation_cache_is_written_again(tmp_path):
    FRAME[:200].to_csv(tmp_path / "in.csv")
    environment = {name: v for name, v in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    options = {"cwd": tmp_path, "env": environment | {"OAPCA_CACHE": str(tmp_path)}, "check": True}
    subprocess.run([*OAPCA, *WORDS["monitor"], "in.csv"], **options)
    entry = max((tmp_path / "compiled").iterdir(), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:200])
    subprocess.run([*OAPCA, *WORDS["monitor"], "in.csv"], **options)
    assert entry.stat().st_size > 1000


def test_quick_lines_are_those_of_the_one_writer_and_read_back_as_given(tmp_path):
    from oapca_jax.apps.log.lines import csv_lines, read_back

    rng, path = np.random.default_rng(0), tmp_path / "lines.csv"
    for letters in ["ab1 -:.é"] * 20 + ["a-=;,'\"\n\r\t @"] * 60:
        labels = ["".join(rng.choice([*letters], rng.integers(4))) for _ in range(2)]
        numbers = rng.normal(size=2) * 10.0 ** rng.integers(-20, 20, 2)
        columns = [labels, np.ma.array(numbers, mask=rng.random(2) < 0.1), np.arange(2)]
        rows = zip(labels, columns[1].tolist(), [0, 1], strict=True)
        assert csv_lines(columns) == csv_bytes(rows)
        path.write_bytes(b"a,b,c\r\n" + csv_lines(columns))
        assert [block[0].tolist() for block in read_back(path)] == [labels]
    sizes = 10.0 ** rng.integers(-8, 18, 20_000)
    numbers = np.append(rng.normal(size=20_000) * sizes, [*sizes[:99], 0, -0.0, np.inf, np.nan])
    for column in numbers, numbers.round(2), numbers.astype(np.float32):
        assert csv_lines([column, column]) == csv_bytes(zip(*[column.tolist()] * 2, strict=True))


def test_a_log_of_an_earlier_release_goes_on_under_its_own_rules_for_reading(run):
    """Those took rows as they stood, where today's put them in order."""
    run("track", FRAME[:300][::-1], "--legacy")
    meta, arrays = archives.read_archive("track.npz", "checkpoint")
    meta["extra"]["source_start"] = meta["extra"].pop("source_marks")[0]
    archives.write_archive("track.npz", "checkpoint", meta, arrays)
    for _ in range(2):
        run("track", FRAME[:300][::-1])
    assert pd.read_csv(SCORES).when.tolist() == [*map(str, TIMES[:300][::-1])]


@both
def test_an_interval_that_is_still_filling_is_read_again(oapca, run, command):
    for rows in 451, 452, 600:
        run(command, FRAME[:rows], "--every", "3min")
    oapca(*WORDS[command], "in.csv", "--every", "3min", "--out", "whole")
    assert SCORES.read_bytes() == Path("whole/scores.csv").read_bytes()


def test_load_opens_the_checkpoint_of_a_monitored_log(run):
    run("monitor", FRAME[:300])
    monitor, state = oa.load("monitor.npz")
    run("monitor", FRAME)
    scores = pd.read_csv(SCORES).score[200:]
    np.testing.assert_allclose(monitor.run(state, FRAME[300:].to_numpy())[1].score, scores)


@pytest.mark.long
def test_a_robust_monitor_reports_what_it_found_and_resumes(run):
    frame = FRAME.assign(meter=np.arange(600) % 170 * 2.5 + 7)
    frame.iloc[20:30], frame.iloc[350:450, 1], frame.iloc[480:, 2] = 0, np.nan, 1e9
    flags = "--robust", "--accept-after", 20, "--index", "when"
    first = run("monitor", frame[:400], *flags).out
    assert all(words in first for words in ('"meter": a counter', "10 of the normal rows"))
    parts, scores = json.loads(run("monitor", frame, *flags, "--json").out), SCORES.read_bytes()
    whole = json.loads(run("monitor", frame, *flags, "--checkpoint", "other", "--json").out)
    assert (parts["episodes"], scores) == (whole["episodes"], SCORES.read_bytes())
    spells = [(one["start"], one["stop"], one["dead"]) for one in whole["episodes"] if one["dead"]]
    assert spells[0] == (380, 450, ["b"])
    assert any(one["accepted"] and one["start"] <= 250 < one["stop"] for one in whole["episodes"])
    assert "and --robust" in run("monitor", frame, "--index", "when", status=2).err


def test_the_figure_gets_the_extremes_of_the_readings_across_a_resume(run):
    from oapca_jax.apps.monitor import watch

    frame = pd.DataFrame(shifted(plant(0, 3100, 6), 2000, 3, 9), columns=[*"ab", "=c", "=d", *"ef"])
    for rows in 1111, 3100:
        frame[:rows].to_csv("in.csv", index=False)
        history = watch(oa.Monitor(), "in.csv", "scores.csv", TRAIN, checkpoint="c.npz")
    runs, (starts, extremes) = frame["=d"][TRAIN:].to_numpy().reshape(-1, 4), history.readings
    assert (next(iter(extremes)), starts.tolist()) == ("=d", [*range(101, 3101, 4)])
    np.testing.assert_allclose(extremes["=d"], [runs.min(axis=1), runs.max(axis=1)])


@pytest.mark.long
def test_a_gap_before_a_first_reading_is_filled_with_a_warning(run):
    frame = pd.DataFrame(plant(0, 40, 4), TIMES[:40], list("abcd"))
    frame.iloc[:3, 1] = frame.iloc[1:3, 2] = np.nan
    assert 'first reading of "b" have' in run("track", frame, "--filled").out
    assert "first reading" not in run("track", frame[3:], "--filled", "--checkpoint", "other").out


@pytest.mark.long
@pytest.mark.parametrize("flag", ["--auto-mean", "--standardize"])
def test_a_robust_track_fills_gaps_reports_wild_values_and_resumes(run, flag):
    clean = pd.DataFrame(plant(0, 600, 6), TIMES, list("abcdef"))
    clean = clean / clean.std() * (1 if flag == "--auto-mean" else 10.0 ** np.arange(6))
    frame = clean.mask(np.random.default_rng(0).random(clean.shape) < 0.1)
    frame.iloc[[300, 400], 2], flags = 1e9, ("--robust", "--filled", flag)
    run("track", frame[:350].to_csv()[:-4], *flags)
    parts, files = json.loads(run("track", frame, *flags, "--json").out), sorted(kept())
    shutil.rmtree("oapca-out")
    whole = json.loads(run("track", frame, *flags, "--checkpoint", "other", "--json").out)
    assert (parts | {"read": ""}, files) == (whole | {"read": ""}, sorted(kept()))
    aside = pd.read_csv(SCORES).set_aside
    assert (aside[300] > 0, aside[400] > 0, aside.sum()) == (True, True, whole["set_aside"])
    filled = pd.read_csv("oapca-out/filled.csv", index_col=0, dtype=str).map(float)
    assert np.array_equal(filled.to_numpy()[frame.notna()], frame.to_numpy()[frame.notna()])
    errors = ((filled.to_numpy() - clean) / clean.std()).where(frame.isna())[50:300]
    assert np.nanmean(errors**2) < 0.8
    assert "--filled" in run("track", frame, *flags[::2], status=2).err
