"""Sphinx's settings. `make docs` builds the site, which needs no network to be read."""

import sys
from pathlib import Path

import oapca_jax

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "oapca_jax"
release = oapca_jax.__version__
copyright = "2026 The oapca_jax contributors"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "cyclopts.sphinx_ext",
    "api",
    "formulas",
    "scripts",
]
exclude_patterns = ["_*"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
maximum_signature_line_length = 88
napoleon_attr_annotations = False
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
