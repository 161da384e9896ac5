"""How the benchmarks take their times."""

import os
import site
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import oapca_jax as oa
from experiments.common import ROOT
from experiments.contenders import Program

CORES = os.cpu_count() or 1


class Alone(NamedTuple):
    first: float
    """The seconds to a first result, imports included."""
    megabytes: float
    steady: float
    """The least seconds of a later turn."""


def microseconds(programs: Mapping[str, Program], repeats: int) -> dict[str, float]:
    """The least time a row of each program, with one BLAS thread or all, whichever suits it.

    The programs take turns, so that a slow spell of the machine falls on all alike.
    """
    least = dict.fromkeys(programs, np.inf)
    for threads in [1, CORES] * repeats:
        with threadpool_limits(threads):
            for name, (program, rows) in programs.items():
                start = time.perf_counter()
                program()
                least[name] = min(least[name], (time.perf_counter() - start) / rows * 1e6)
    return least


def alone(name: str, xs: np.ndarray, turns: int = 0, package: Path | None = None) -> Alone:
    """Run a program in a fresh process, with the `oapca_jax` of the folder `package` if given."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "xs.npy"), xs)
        printed = _python(["-m", "experiments.contenders", name, str(path), str(turns)], package)
    return Alone(*map(float, printed.split()))


_COMMAND = """
import sys
from experiments.memory import peak_megabytes
from oapca_jax.cli.app import main
assert main(sys.argv[1:]) == 0
print(peak_megabytes())
"""


def command(words: str, package: Path | None = None) -> tuple[float, float]:
    """The seconds and the peak megabytes of `oapca WORDS`, with an empty compilation cache."""
    start = time.perf_counter()
    printed = _python(["-c", _COMMAND, *words.split()], package)
    return time.perf_counter() - start, float(printed.split()[-1])


def write_log(path: Path, rows: int) -> Path:
    """A noisy toy of 20 columns, as CSV."""
    xs = oa.data.toy(jax.random.key(0), length=rows // 5, segments=5, noise=0.02)
    np.savetxt(path, xs, "%.5f", ",")
    return path


def _python(arguments: list[str], package: Path | None) -> bytes:
    """Run in an empty folder, with no variable that would tune JAX, BLAS or the kernel."""
    tuning = ("JAX_", "XLA_", "OPENBLAS_", "OMP_", "OAPCA_NATIVE", "PYTHONDONTWRITE")
    environment = {name: v for name, v in os.environ.items() if not name.startswith(tuning)}
    # Without `site`, an editable install cannot claim the imports of `package`.
    flags, paths = (["-S"], [package, ROOT, *site.getsitepackages()]) if package else ([], [ROOT])
    with tempfile.TemporaryDirectory() as folder:
        environment |= {"PYTHONPATH": os.pathsep.join(map(str, paths)), "OAPCA_CACHE": folder}
        words = [sys.executable, *flags, *arguments]
        return subprocess.check_output(words, cwd=folder, env=environment)
