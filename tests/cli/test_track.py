import random
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import oapca_jax as oa
from oapca_jax.apps.log.clock import clock_of
from oapca_jax.apps.track import follow, residuals
from oapca_jax.io.readers.formats import open_table
from oapca_jax.learners import streaming
from oapca_jax.sklearn import OnlinePCA
from tests.support import PROCESS_TIMEOUT, assert_close, rows

FRAME = pd.DataFrame(rows(0, 3000, 6), [f"t{i}" for i in range(3000)], list("abcdef"))
FRAME.iloc[5, 2] = FRAME.iloc[9] = np.nan
FRAME = FRAME.rename(index={"t3": "=1+1"}, columns={"f": "@f"})
SAVED = ("--checkpoint", "c.npz")
# Small chunks, each of them saved, give a kill many moments to choose from.
EAGER = """
import sys
from oapca_jax.cli import app
from oapca_jax.apps.log import resumable
from oapca_jax.io.readers import table
resumable.CHECKPOINT_SECONDS, table.CHUNK_ROWS = 0, 10
"""
MAIN = "sys.exit(app.main(['track', 'in.csv', '--checkpoint', 'c.npz']))"


def outputs(folder="oapca-out"):
    return [Path(folder, name).read_bytes() for name in ("scores.csv", "components.csv")]


@pytest.fixture
def whole(oapca):
    FRAME.to_csv("in.csv")
    return oapca.json("track", "in.csv", "--out", "whole")


def test_the_output_is_that_of_the_estimator_with_labels_kept_inert(whole):
    scores, axes = (
        pd.read_csv(f"whole/{name}.csv", index_col=0) for name in ("scores", "components")
    )
    assert [whole[name] for name in ("rows", "features", "filled", "skipped")] == [3000, 6, 1, 1]
    assert list(scores.index[2:5]) == ["t2", "'=1+1", "t4"]
    assert list(axes.columns) == [*"abcde", "'@f"]
    assert scores.loc["t9"].isna().all()
    assert whole["loss"] == pytest.approx(scores.residual.sum())
    assert 1500 <= 100 + np.argmax(scores.turn[100:].rolling(20).mean()) <= 1600

    model = OnlinePCA(2).fit(FRAME[:-1])
    assert_close(scores.iloc[-1, :2].to_numpy(float), model.transform(FRAME[-1:])[0])
    model.partial_fit(FRAME[-1:])
    assert_close(axes.to_numpy(), np.vstack([model.components_, model.mean_]))


def test_a_shorter_chunk_does_not_recompile(oapca, whole, caplog):
    FRAME[:1031].to_csv("short.csv")
    with jax.log_compiles():
        oapca("track", "short.csv")
    assert "XLA compilation" not in caplog.text


@pytest.mark.long
def test_killed_at_random_moments_it_resumes_to_the_same_output(oapca, whole):
    rng, scores, stops = random.Random(0), Path("oapca-out/scores.csv"), []
    for size in (30_000, 90_000, 150_000):
        with subprocess.Popen([sys.executable, "-c", EAGER + MAIN]) as process:
            while process.poll() is None and not (scores.exists() and scores.stat().st_size > size):
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 0.03))
            process.kill()
        stops.append(int(oa.load("c.npz")[1].count))
    assert 0 < stops[0] < stops[1] < stops[2] < 2999
    assert oapca.json("track", "in.csv", *SAVED)["loss"] == whole["loss"]
    assert outputs() == outputs("whole")
    assert not list(Path().glob(".*.part"))


@pytest.mark.long
def test_a_full_disk_leaves_a_checkpoint_to_resume_from(oapca, whole):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))\n"
    command = [sys.executable, "-W", "ignore", "-c", EAGER + limit + MAIN]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PROCESS_TIMEOUT)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert oa.load("c.npz")[1].count > 500
    oapca("track", "in.csv", *SAVED)
    assert outputs() == outputs("whole")


def test_a_grown_file_or_an_appended_one_continues(oapca, whole):
    for part, options in [
        (FRAME[:700], ()),
        (FRAME[:2000], ()),
        *[(FRAME[2000:], ("--append",))] * 2,
    ]:
        part.to_csv("part.csv")
        oapca("track", "part.csv", *SAVED, *options)
    assert outputs() == outputs("whole")


HOLDER = """
import sys
from oapca_jax.io.files import locked
with locked(sys.argv[1]):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("held", ["c.npz", "link.npz", "oapca-out/scores.csv"])
def test_a_second_writer_is_refused_until_the_first_has_died(oapca, held):
    FRAME[:20].to_csv("first.csv")
    FRAME[20:50].to_csv("next.csv")
    oapca("track", "first.csv", *SAVED)
    Path("link.npz").symlink_to("c.npz")
    before, pipes = outputs(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, held], **pipes) as holder:
        holder.stdout.readline()
        assert "in use by another run" in oapca.error("track", "next.csv", *SAVED, "--append")
        assert outputs() == before
        holder.kill()
    assert oapca.json("track", "next.csv", *SAVED, "--append")["rows"] == 50


def test_python_resumes_what_the_command_began_and_holds_the_lock_meanwhile(oapca, whole):
    def intrude(_):
        with ThreadPoolExecutor() as pool, pytest.raises(oa.InputError, match="in use"):
            pool.submit(follow, tracker, "in.csv", "other.csv", "c.npz").result()

    FRAME[:700].to_csv("part.csv")
    oapca("track", "part.csv", *SAVED)
    tracker = oa.Tracker(oa.AutoPCA(2))
    _, done = follow(tracker, "in.csv", "oapca-out/scores.csv", "c.npz", on_rows=intrude)
    assert (done.loss, outputs()[0]) == (whole["loss"], outputs("whole")[0])


def test_a_new_folder_gets_the_new_rows_and_says_so(oapca, whole):
    FRAME[:700].to_csv("part.csv")
    oapca("track", "part.csv", *SAVED)
    assert "begins after row 700" in oapca("track", "in.csv", *SAVED, "--out", "new").out
    assert outputs("new")[0].splitlines()[1:] == outputs("whole")[0].splitlines()[701:]


def test_a_checkpoint_of_version_1_resumes(oapca, whole):
    """It was saved after the first 20 rows of the fixture's in.csv."""
    shutil.copytree(Path(__file__).parents[1] / "fixtures/v1/track", ".", dirs_exist_ok=True)
    resumed, afresh = (
        oapca.json("track", "in.csv", *SAVED, "--out", "."),
        oapca.json("track", "in.csv"),
    )
    assert resumed["loss"] == pytest.approx(afresh["loss"])


def test_a_checkpoint_that_does_not_match_is_refused_and_nothing_changes(oapca):
    FRAME[:50].to_csv("in.csv")
    oapca("track", "in.csv", *SAVED)
    FRAME[1:60].to_csv("other.csv")
    FRAME[:40].to_csv("shorter.csv")
    FRAME[:50].replace(FRAME.iloc[30, 0], 9).to_csv("edited.csv")
    FRAME[:50].iloc[:, ::-1].to_csv("reordered.csv")
    Path("elsewhere").mkdir()
    Path("elsewhere/scores.csv").write_text("of another run")
    before = Path("c.npz").read_bytes(), outputs()
    for words, message in {
        "in.csv --k 3": "was made with --k 2",
        "in.csv --no-center": "--center",
        "in.csv --standardize": "without --standardize",
        "in.csv --out elsewhere": "does not hold the scores",
        "other.csv": "pass --append",
        "shorter.csv": "first 50 rows",
        "edited.csv": "first 50 rows",
        "reordered.csv": "other columns",
    }.items():
        assert message in oapca.error("track", *words.split(), *SAVED)
        assert (Path("c.npz").read_bytes(), outputs()) == before
    Path("c.npz").write_bytes(before[0][:-40])
    assert "damaged" in oapca.error("track", "in.csv", *SAVED)
    assert (Path("c.npz").read_bytes(), outputs()) == (before[0][:-40], before[1])


def test_a_bad_row_late_in_a_file_keeps_the_earlier_results(oapca, whole):
    before = outputs("whole")
    with open("in.csv", "a") as file:
        file.write("t,1,2,x,4,5,6\n")
    assert 'row 3002, column "c"' in oapca.error("track", "in.csv", "--out", "whole")
    assert outputs("whole") == before


def test_standardized_rows_are_in_the_units_of_the_rows_so_far_and_resume(oapca):
    frame, tracker = FRAME[:300] * [1e6, 1, 1, 1e-6, 1, 1] + 7, oa.Tracker(oa.AutoPCA(2))
    for count in 120, 300:
        frame[:count].to_csv("in.csv")
        _, done = follow(tracker, "in.csv", "parts.csv", "c.npz", standardize=True)
    assert "warning" not in oapca("track", "in.csv", "--standardize").out
    assert Path("parts.csv").read_bytes() == outputs()[0]

    so_far = frame.expanding()
    standard = ((frame - so_far.mean()) / so_far.std(ddof=0)).fillna(0).where(frame.notna())
    expected = streaming.feed(tracker, tracker.init(np.zeros(6)), standard.to_numpy())[1].loss
    assert done.loss == pytest.approx(expected.sum(), rel=1e-5)
    components = pd.read_csv("oapca-out/components.csv", index_col=0)
    np.testing.assert_allclose(components.loc["scale"], frame.std(ddof=0), rtol=1e-6)


def test_a_dominant_column_draws_a_warning_with_its_share(oapca):
    for factor in 1, 10:
        (frame := FRAME[:1400] * [1, factor, 1, 1, 1, 1] + 1e9).to_csv(name := "wide.csv")
        follow(oa.Tracker(oa.AutoPCA(2)), table := open_table(name), "scores.csv")
        share = frame.b.var(ddof=0) / frame.var(ddof=0).sum()
        assert [f'"b" holds {share:.1%}' in text for text in table.warnings] == [True] * (
            factor > 1
        )


def test_the_figure_gets_the_files_times_and_turns_that_peak_at_the_change(oapca):
    times = pd.date_range("2024-05-30", periods=3000, freq="h", name="when")
    for count in 1100, 3000:
        FRAME.set_axis(times)[:count].to_csv("in.csv")
        _, done = follow(oa.Tracker(oa.AutoPCA(2)), "in.csv", "scores.csv", "c.npz")
    starts, means, clock = residuals(Path("scores.csv"), done, ["when"])
    assert np.array_equal(clock.at(starts), times[::3])
    assert_close(means, pd.read_csv("scores.csv").residual.groupby(lambda i: i // 3).mean().values)

    edges, turns = done.turning.angles()
    assert edges.tolist() == [*range(64, 3000, 64)]
    assert edges[turns.argmax()] == 1472
    old, new = (OnlinePCA(2).fit(FRAME[:rows])._state for rows in (1472, 1536))
    outside = 1 - np.sum((new.axes @ old.axes.T) ** 2, axis=1)
    share = np.average(outside, weights=np.diag(new.moments.scores))
    assert np.sin(np.radians(turns.max())) ** 2 == pytest.approx(share, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "cells", "middle"),
    [
        ("time (s)", ["0.5", "1.5", "4.5"], 3),
        ("id", ["7", "8", "9"], 25),
        ("date", ["2024-05-30", "2024-06-30", "2024-05-31"], 25),
    ],
)
def test_the_axis_is_a_time_in_order_or_else_the_row(name, cells, middle):
    clock = clock_of([name], {10 * i: (cell,) for i, cell in enumerate(cells, 1)})
    assert clock.at(np.array([25])) == [middle]
