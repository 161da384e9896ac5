"""The directive `script`: a file of examples/, with what it prints and draws when it is run."""

import functools
import shutil
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

DOCS = Path(__file__).parents[1]
EXAMPLES, OUTPUT = DOCS.parent / "examples", DOCS / "_output"


def play(script: Path) -> subprocess.CompletedProcess[str]:
    folder = OUTPUT / script.stem
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    command = [sys.executable, script]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)


@functools.cache
def runs() -> dict[str, Future[subprocess.CompletedProcess[str]]]:
    """Every script is run once in a build, two at a time."""
    pool = ThreadPoolExecutor(2)
    return {script.stem: pool.submit(play, script) for script in sorted(EXAMPLES.glob("*.py"))}


class Script(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        name = self.arguments[0]
        done = runs()[name].result()
        if done.returncode:
            raise self.error(f"examples/{name}.py failed:\n{done.stderr}")
        figures = sorted((OUTPUT / name).glob("*.png"))
        parts = [
            *(f"![The figure that {name}.py draws](/_output/{name}/{f.name})" for f in figures),
            f"```text\n{done.stdout.strip()}\n```",
            f"```{{literalinclude}} /../examples/{name}.py\n```",
        ]
        return self.parse_text_to_nodes("\n\n".join(parts))


def setup(app: Sphinx) -> None:
    app.add_directive("script", Script)
