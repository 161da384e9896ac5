"""Speed beside the last release, which is taken from the history of this clone."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import oapca_jax as oa
from experiments.common import ROOT, markdown, publish
from experiments.timing import alone, command, write_log

RELEASE, COMMIT, TRIES = "0.2.0", "5cbb647", 2

key = jax.random.key(0)
faces, toy = oa.data.load_named("yale-b"), np.asarray(oa.data.toy(key))
noisy = np.asarray(oa.data.toy(key, length=2000, segments=5, noise=0.02))
PROGRAMS = {
    "`run(AdaptivePCA)` on the toy, rank 8": ("adaptive:8", toy, 200),
    "The same at the default rank": ("adaptive", toy, 100),
    "`run(AdaptivePCA)` on the faces": ("adaptive", faces, 50),
    "`run(AutoPCA)`, 10,000 rows of 20 columns": ("auto", noisy, 4),
    "`run(AutoPCA)` on the faces": ("auto", faces, 5),
    "`OnlinePCA.fit`, 10,000 rows of 20 columns": ("estimator:10000", noisy, 4),
    "`OnlinePCA.fit` on the faces": ("estimator:1280", faces, 4),
    "`OnlinePCA.fit`, 784 columns, k = 50": ("estimator:256:50", faces[:256, :784], 2),
    "`sweep` of 256 toy settings, default rank": ("sweep", toy, 2),
    "The same at rank 8": ("sweep:8", toy, 6),
    "`sweep` of 64 settings of the manual's own learner": ("own_sweep", toy, 2),
    "`study` of 4 settings × 16 seeds with `adaptive_regret`": ("study", toy, 2),
}


def compared(old: Path) -> Iterator[list[str]]:
    for title, (name, xs, turns) in PROGRAMS.items():
        tries = [[alone(name, xs, turns, at) for at in (None, old)] for _ in range(TRIES)]
        now, then = np.min(tries, axis=0)
        first, memory, steady = then / now
        print(title, now, then, flush=True)
        yield [title, f"{steady:.1f}", f"{first:.1f}", f"{1 / memory:.2f}"]
    log = write_log(old / "log.csv", 500_000)
    commands = {"`oapca verify`": "verify", "`oapca track`, 500,000 × 20 CSV": f"track {log}"}
    for title, words in commands.items():
        now, then = (np.array(command(words, at)) for at in (None, old))
        print(title, now, then, flush=True)
        yield [title, "–", f"{then[0] / now[0]:.1f}", f"{now[1] / then[1]:.2f}"]


with tempfile.TemporaryDirectory() as folder:
    archive = subprocess.check_output(["git", "archive", COMMIT, "oapca_jax"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    header = [
        f"Beside {RELEASE}",
        "Times faster",
        "First result, times sooner",
        "Peak memory, times",
    ]
    publish("speed.md", "release", markdown(header, [*compared(Path(folder))]))
