"""Edits in a real IPython kernel: a cell that is run again, and a file under `%autoreload`."""

import json
import os
from pathlib import Path

import pytest

import oapca_jax
from tests.support import PROCESS_TIMEOUT

pytestmark = pytest.mark.long
jupyter = pytest.importorskip("jupyter_client", reason="needs ipykernel, of the test extra")

LEARNER = """
import jax.numpy as jnp, oapca_jax as oa
GAIN = 1.0
def helper(x):
    return GAIN * x[1] ** 2
class Mine(oa.Learner):
    def problem(self):
        return oa.problems.PCA(1)
    def initial_state(self, n, dtype):
        return jnp.zeros(n, dtype)
    def update(self, state, x):
        return state, oa.Info(helper(x))
"""
TOTALS = """
import json, numpy as np, oapca_jax as oa
xs = np.eye(3)[[1, 1]]
def totals():
    found = (
        oa.run(learner, xs)[1].loss.sum(),
        2 * learner.step(learner.init(xs[0]), xs[0])[1].loss,
        oa.sweep(learner, xs, progress=False).total_loss,
        oa.study({"a": learner}, xs, progress=False).to_pandas().total_loss[0],
        oa.verify(learner, xs).regret,
    )
    print(json.dumps([round(float(total), 5) for total in found]))
"""


@pytest.fixture
def cell(tmp_path):
    """Run a cell, and return what it prints."""
    manager = jupyter.KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    paths = [str(Path(oapca_jax.__file__).parents[1]), *filter(None, [os.getenv("PYTHONPATH")])]
    own = {"PYTHONPATH": os.pathsep.join(paths), "IPYTHONDIR": str(tmp_path)}
    manager.start_kernel(cwd=str(tmp_path), env=os.environ | own)
    client = manager.blocking_client()
    client.start_channels()

    def run(source):
        said = []
        reply = client.execute_interactive(source, timeout=PROCESS_TIMEOUT, output_hook=said.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        return "".join(m["content"]["text"] for m in said if m["content"].get("name") == "stdout")

    try:
        client.wait_for_ready(PROCESS_TIMEOUT)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_constant_or_a_helper_is_changed_in_another_cell(cell):
    cell(LEARNER + "learner = Mine()" + TOTALS)
    edits = {"": 2, "GAIN = 0.5": 1, "def helper(x):\n    return GAIN * x[1] / 2": 0.5}
    for edit, total in edits.items():
        cell(edit)
        assert json.loads(cell("totals()")) == [total] * 5


def test_a_method_or_a_helper_is_edited_under_autoreload(cell, tmp_path):
    (file := tmp_path / "mine.py").write_text(source := LEARNER)
    cell("%load_ext autoreload\n%autoreload 2\nimport mine\nlearner = mine.Mine()" + TOTALS)
    assert json.loads(cell("totals()")) == [2] * 5
    edits = ("Info(helper(x)", "Info(helper(x) / 2", 1), ("** 2", "/ 2", 0.5), ("1.0", "0.5", 0.25)
    for old, new, total in edits:
        later = file.stat().st_mtime + 2
        file.write_text(source := source.replace(old, new))
        os.utime(file, (later, later))
        assert json.loads(cell("totals()")) == [total] * 5
