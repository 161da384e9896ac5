import json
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
from oapca_jax import plots
from oapca_jax.apps.monitor import watch
from oapca_jax.io.checkpoints import read_checkpoint
from oapca_jax.sklearn import PCAMonitor
from tests.monitoring.plants import plant, shifted
from tests.support import PROCESS_TIMEOUT, assert_close

TIMES = pd.date_range("2024-05-30", periods=1500, freq="min", name="when")
FRAME = pd.DataFrame(shifted(plant(0, 1500), 1000, 7, 6, 1200), TIMES, [*"abcdefg", "-h, x"])
FRAME.iloc[[5, 700], 2] = np.nan
TRAIN, SAVED = ("--train", 400), ("--checkpoint", "c.npz")
# Small chunks, each of them saved, give a kill many moments to choose from.
EAGER = """
from oapca_jax.cli import app
from oapca_jax.apps.log import resumable
from oapca_jax.io.readers import table
resumable.CHECKPOINT_SECONDS, table.CHUNK_ROWS = 0, 7
app.main("monitor in.csv --train 400 --checkpoint c.npz".split())
"""
# A test run in the background would pass on its deafness to Ctrl-C.
INTERRUPTIBLE = """
import signal
from oapca_jax.cli import app
signal.signal(signal.SIGINT, signal.default_int_handler)
app.main()
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_log(oapca):
    FRAME.to_csv("in.csv")


def scores_of(source="in.csv", train=400, scores="whole.csv", **options):
    watch(oa.Monitor(), source, scores, train, **options)
    return Path(scores).read_bytes()


def test_the_files_and_the_json_are_those_of_the_estimator(oapca):
    result, model = oapca.json("monitor", "in.csv", *TRAIN), PCAMonitor().fit(FRAME[:400])
    found, scores = model.watch(FRAME[400:]), pd.read_csv("oapca-out/scores.csv", index_col=0)
    assert (result["rows"], result["alarms"]) == (1100, found.alarm.sum())
    assert (scores.index[0], scores.row.iloc[0]) == (str(TIMES[400]), 401)
    for name in "score", "alarm", "t2", "spe":
        assert_close(scores[name].to_numpy(), getattr(found, name), 1e-5)
    assert_close(scores.contribution_2.to_numpy(), np.sort(found.contributions)[:, -2], 1e-5)
    assert result["limit"] == pytest.approx(model.limit_)

    alarms = 400 + np.flatnonzero(found.alarm)
    groups = np.split(alarms, np.flatnonzero(np.diff(alarms) > 7) + 1)
    for episode, rows in zip(result["episodes"], groups, strict=True):
        assert [*episode.values()][:5] == [
            rows[0],
            rows[-1] + 1,
            *(str(TIMES[row]) for row in rows[[0, -1]]),
            len(rows),
        ]
        assert episode["peak"] == pytest.approx(found.score[rows - 400].max() / model.limit_)
    fault = max(result["episodes"], key=lambda one: one["alarms"])
    assert (fault["start"], fault["columns"][0]) == (1000, "-h, x")
    assert list(pd.read_csv("oapca-out/episodes.csv").start) == [rows[0] for rows in groups]


def test_the_figure_has_the_times_the_highest_scores_and_the_culprit_first():
    history = watch(oa.Monitor(), "in.csv", "scores.csv", 400)
    top, bottom = plots.monitoring(history, "title").axes[:2]
    times, drawn = top.lines[0].get_data()
    assert np.array_equal(times, TIMES[400::2])
    assert_close(drawn, pd.read_csv("scores.csv").score.to_numpy().reshape(-1, 2).max(axis=1))
    assert (bottom.get_xlabel(), bottom.get_yticklabels()[0].get_text()) == ("when", "-h, x")


def test_a_file_of_normal_rows_may_have_its_columns_in_any_order():
    FRAME.iloc[:400, ::-1].to_csv("normal.csv")
    FRAME[400:].to_csv("later.csv")
    scores_of(), scores_of("later.csv", "normal.csv", "two.csv")
    assert pd.read_csv("two.csv").score.equals(pd.read_csv("whole.csv").score)


def test_a_grown_file_and_an_appended_one_continue_across_a_new_normal():
    options = {"scores": "parts.csv", "checkpoint": "c.npz"}
    for part, more in [
        (FRAME[:401], {}),
        (FRAME[:1050], {"accept": [1100]}),
        (FRAME[:1120], {"train": None}),
        *[(FRAME[1120:], {"append": True, "accept": [1100, 1201]})] * 2,
    ]:
        part.to_csv("part.csv")
        found = scores_of("part.csv", **options, **more)
    assert found == scores_of(accept=[1100, 1201])
    alarm = pd.read_csv("parts.csv", index_col="row").alarm
    assert (alarm[1099], alarm[1100], alarm.loc[1130:].mean() < 0.1) == (1, 0, True)


def test_a_checkpoint_of_version_1_resumes():
    """It was saved after 450 rows of in.csv. Its scores file is not kept."""
    shutil.copy(Path(__file__).parents[1] / "fixtures/v2/monitor.npz", "c.npz")
    FRAME[450:].to_csv("next.csv")
    scores_of(), scores_of("next.csv", None, "next-scores.csv", checkpoint="c.npz", append=True)
    resumed, whole = pd.read_csv("next-scores.csv"), pd.read_csv("whole.csv")[50:]
    np.testing.assert_allclose(resumed[["row", "score"]], whole[["row", "score"]], rtol=1e-5)


def test_bad_input_is_refused_and_nothing_changes(oapca):
    Path("oapca-out").mkdir()
    FRAME.iloc[:400, 1:].to_csv("narrow.csv")
    before = (
        scores_of(scores="oapca-out/scores.csv", checkpoint="c.npz"),
        Path("c.npz").read_bytes(),
    )
    for words, message in {
        "": "pass --train",
        "--train 0": "at least 1",
        "--train 5": "at least 100 normal rows",
        "--train 1500": "none to watch",
        "--train absent.csv": "no such file",
        "--train narrow.csv": 'lacks "a"',
        "--train oapca-out/scores.csv": "overwritten",
        "--train 400 --accept 7": "among the 400",
        "--train 300 --checkpoint c.npz": "other normal rows",
        "--false-alarm-rate 0.1 --checkpoint c.npz": "--false-alarm-rate 0.01",
        "--accept 900 --checkpoint c.npz": "--accept 1501",
    }.items():
        assert message in oapca.error("monitor", "in.csv", *words.split())
    assert "holds a monitor" in oapca.error("track", "in.csv", *SAVED)
    assert (Path("oapca-out/scores.csv").read_bytes(), Path("c.npz").read_bytes()) == before


def test_it_warns_of_few_rows_their_order_and_a_column_that_may_be_a_label(oapca):
    FRAME[99::-1].assign(label=0).to_csv("short.csv")
    printed = oapca("monitor", "short.csv", "--train", 60).out
    assert 'warning: "label": constant' in printed
    assert "warning: the times run backwards" in printed
    assert "warning: a false-alarm rate of 0.01 needs at least 100" in printed


@pytest.mark.long
def test_killed_twice_it_resumes_to_the_same_scores():
    scores, stops = Path("oapca-out/scores.csv"), []
    for size in 30_000, 90_000:
        with subprocess.Popen([sys.executable, "-c", EAGER]) as process:
            while process.poll() is None and not (scores.exists() and scores.stat().st_size > size):
                time.sleep(0.002)
            process.kill()
        stops.append(read_checkpoint("c.npz", {})[2]["rows"])
    assert 400 < stops[0] < stops[1] < 1500
    assert scores_of(scores=scores, checkpoint="c.npz") == scores_of()


@pytest.mark.long
def test_a_pipe_tells_of_an_alarm_at_its_row_and_ctrl_c_keeps_the_results():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", INTERRUPTIBLE, "monitor", "-", "--train", "400", "--json"]
    with subprocess.Popen(command, text=True, **pipes) as process:
        (guard := threading.Timer(PROCESS_TIMEOUT, process.kill)).start()
        process.stdin.write(FRAME[:1001].to_csv())
        process.stdin.flush()
        line = next((line for line in process.stderr if "row 1001 " in line), "")
        guard.cancel()
        assert line.endswith("led by -h, x\n")
        while b",1001," not in Path("oapca-out/scores.csv").read_bytes():
            time.sleep(0.01)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.read())["episodes"][-1]["stop"] == 1001
    assert scores_of().startswith(Path("oapca-out/scores.csv").read_bytes())
