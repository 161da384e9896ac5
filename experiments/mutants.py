"""Apply each one-line fault to a copy of the package, and see a test fail.

`python -m experiments.mutants WORD ...` applies only the changes that have one of the words.
"""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from experiments import mutated_checks, mutations

ROOT = Path(__file__).parents[1]
TESTS_FAILED = 1


def first_failure(copy: Path, files: Sequence[str]) -> str | None:
    """Run tests in order, up to the first that fails, and name it. Of a file, the quick ones."""
    named = [name for name in files if "::" in name]
    if named and len(named) < len(files):
        others = [name for name in files if name not in named]
        return first_failure(copy, others) or first_failure(copy, named)
    chosen = named or ["-m", "not long", *(f"tests/regret/test_{name}.py" for name in files)]
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", *chosen]
    environment = {
        "JAX_COMPILATION_CACHE_DIR": str(copy / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        **os.environ,
        "PYTHONPATH": str(copy),
    }
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    if not done.returncode:
        return None
    # A change that stops the package from loading would be caught, and would show nothing.
    if done.returncode != TESTS_FAILED or not (
        names := re.findall(r"FAILED \S+::(\w+)", done.stdout)
    ):
        sys.exit(done.stdout + done.stderr)
    return names[0]


def rewrite(path: Path, text: str) -> None:
    path.write_text(text, "utf-8")
    # Python would take the old bytecode for a file of the same size and second.
    Path(importlib.util.cache_from_source(str(path))).unlink(missing_ok=True)


def main(words: Sequence[str]) -> int:
    chosen = [
        (module, files, old, new)
        for module, files, changes in mutations.GROUPS + mutated_checks.GROUPS
        for old, new in changes
        if not words or any(word in f"{module} {old} {new}" for word in words)
    ]
    survivors = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("oapca_jax", "tests", "conftest.py", "pyproject.toml"):
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)
        for module, _, old, _ in chosen:
            if (copy / "oapca_jax" / module).read_text("utf-8").count(old) != 1:
                sys.exit(f"{module} must hold {old!r} once: bring its fault up to date")
        if failed := first_failure(copy, sorted({name for each in chosen for name in each[1]})):
            sys.exit(f"{failed} fails with no change")

        for module, files, old, new in chosen:
            source = (path := copy / "oapca_jax" / module).read_text("utf-8")
            rewrite(path, source.replace(old, new))
            failed = first_failure(copy, files)
            rewrite(path, source)
            survivors += not failed
            print(f"{module}: {old!r} -> {new!r}\n    {failed or 'SURVIVED'}", flush=True)
    print(f"{len(chosen) - survivors} of {len(chosen)} changes were caught")
    return bool(survivors)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
