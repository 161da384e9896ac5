"""The notebook of examples/ runs in a real IPython kernel."""

import json

import pytest
from matplotlib.image import imread

from tests.protocol import test_notebook
from tests.test_docs import ROOT

pytestmark = pytest.mark.long
cell = test_notebook.cell


def test_the_notebook_prints_its_table_and_draws_its_figure(cell, tmp_path):
    cells = json.loads((ROOT / "examples" / "own_learner.ipynb").read_text("utf-8"))["cells"]
    printed = [cell("".join(one["source"])) for one in cells if one["cell_type"] == "code"]
    assert [printed[-1].count(name) for name in ("mine", "Grouse", "Petrels")] == [2, 2, 2]
    assert "image/png" in cell("print([*get_ipython().display_formatter.format(_)[0]])")
    pixels = imread(tmp_path / "own_learner.png")[..., :3]
    # The axes and the text are grey, so colour means that there are curves.
    assert (pixels.std(axis=-1) > 0.1).mean() > 0.002
