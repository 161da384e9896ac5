"""The manual's code runs and prints what it shows, its links lead somewhere, and it misses no name.

`make docs` runs the scripts of examples/, and docs/_tests/ looks at the site that it builds.
"""

import importlib
import json
import re
import shlex
from pathlib import Path

import pytest

import oapca_jax as oa
from experiments import common

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
QUICK = ("README.md",)
MODULES = ("", ".data", ".plots", ".problems", ".sklearn", ".testing")
PUBLIC = [
    *(
        f"oapca_jax{module}.{name}"
        for module in MODULES
        for name in importlib.import_module(f"oapca_jax{module}").__all__
        if f"{module}.{name}" not in MODULES
    ),
    "oapca_jax.optax.exponentiated_gradient",
]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """Each block of Python or of `oapca` commands, with the output that is shown below it."""
    pattern = r"(?ms)^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    found = re.findall(pattern, page.read_text("utf-8"))
    return [block for block in found if block[0] == "python" or re.search("(?m)^oapca ", block[1])]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] * (name_of(page) not in QUICK))
        for page in PAGES
        if blocks(page)
    ],
    ids=name_of,
)
def test_code_runs_and_prints_what_is_shown(page, oapca, capsys):
    if page.name != "README.md":  # Its commands must work in an empty folder.
        oapca("sample")
    names = {}
    for language, code, shown in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        else:
            for name, content in re.findall(r"(?ms)^cat > (\S+) <<END\n(.*?)^END$", code):
                Path(name).write_text(content, "utf-8")
            commands = re.findall(r"(?m)^oapca (.*)", code)
            printed = "".join(oapca(*shlex.split(one, comments=True)).out for one in commands)
            assert printed.count("Wrote") == len(commands)
        assert " ".join(shown.split()) in " ".join(printed.split())  # A page may wrap a long line.


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https://)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_pages_that_the_source_names_exist():
    sources = [
        path for part in ("oapca_jax", "experiments") for path in ROOT.glob(f"{part}/**/*.py")
    ]
    named = re.findall(r"docs/[\w/-]+\.md", "".join(path.read_text("utf-8") for path in sources))
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_reference_lists_every_public_name_once():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    listed = re.findall(r"\{py:data\} (\S+)", text)
    for module, names in re.findall(r"\{api\} (\S+)([^`]*)", text):
        listed += [f"{module}.{name}" for name in names.split()]
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_each_script_has_a_page_that_runs_it(script):
    page = ROOT / "docs" / "examples" / f"{script.stem}.md"
    assert f"{{script}} {script.stem}\n" in page.read_text("utf-8")


def test_the_notebook_has_the_code_of_its_script():
    def code(text):
        return [line for line in text.splitlines() if line and not line.startswith("#")]

    (notebook,) = ROOT.glob("examples/*.ipynb")
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    held = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert code(held) == code(notebook.with_suffix(".py").read_text("utf-8"))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {oa.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_figures_are_published_between_their_marks_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "ROOT", tmp_path)
    page = tmp_path / "docs" / "results" / "page.md"
    page.parent.mkdir(parents=True)
    page.write_text("a\n<!-- cost -->\nold\n<!-- end -->\nb\n")
    common.publish("page.md", "cost", "new")
    for missing in (("page.md", "other"), ("other.md", "cost")):
        with pytest.raises(LookupError, match="other"):
            common.publish(*missing, "lost")
    assert page.read_text() == "a\n<!-- cost -->\nnew\n<!-- end -->\nb\n"
