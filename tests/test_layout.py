"""The shape of the package."""

import ast
import graphlib
import sys
from pathlib import Path

import pytest

import oapca_jax as oa
from oapca_jax.learners.catalogue import BUILT_IN
from tests.support import execute

PACKAGE = Path(oa.__file__).parent
ORDER = [
    "errors",
    "core",
    "problems",
    "geometry",
    "learners",
    "regret",
    "streams",
    "io",
    "studies",
    "apps",
    "plots sklearn optax testing data",
    "_api",
    "cli",
    "__main__",
]
LEVEL = {part: level for level, parts in enumerate(ORDER) for part in parts.split()}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.parent != PACKAGE or path.stem not in ("__init__", "_moved")
}


def level(module):
    return LEVEL[module.partition(".")[0]]


def nodes(*kinds, among=lambda module: True):
    for module, tree in TREES.items():
        if among(module):
            yield from ((module, node) for node in ast.walk(tree) if isinstance(node, kinds))


def imports():
    """Each module with one that it imports, inside functions too."""
    for module, node in nodes(ast.Import, ast.ImportFrom):
        for alias in node.names:
            path = alias.name if isinstance(node, ast.Import) else f"{node.module}.{alias.name}"
            if path.startswith("oapca_jax.") and path != "oapca_jax.__version__":
                name = path.removeprefix("oapca_jax.")
                yield module, name if name in TREES else name.rpartition(".")[0] or "_api"
            elif path == "oapca_jax":
                yield module, "_api"


def is_a_result_drawing_itself(module, imported):
    """`result.plot()` hands its tables to a figure, which it imports only when it is called."""
    return module.startswith("studies") and imported == "plots.studies"


def test_imports_point_only_up_the_layout():
    down = [pair for pair in imports() if level(pair[1]) > level(pair[0])]
    assert [pair for pair in down if not is_a_result_drawing_itself(*pair)] == []
    assert len(set(down)) == 1


def test_no_imports_go_round_in_a_circle():
    sorter = graphlib.TopologicalSorter()
    for module, imported in imports():
        sorter.add(module, imported)
    assert len([*sorter.static_order()]) > 50


def test_only_the_command_prints_and_nothing_above_io_touches_a_file():
    for module, call in nodes(ast.Call):
        name = getattr(call.func, "id", None) or getattr(call.func, "attr", None)
        assert name != "print" or module.startswith("cli"), module
        assert name not in ("open", "Path", "savez") or level(module) >= LEVEL["io"], module


def test_no_code_outside_the_learners_knows_their_classes_or_private_members():
    classes = {base for cls in BUILT_IN.values() for base in cls.__mro__[:-1]}
    members = {name for cls in classes for name in vars(cls)}
    private = {name for name in members if name.startswith("_") and not name.endswith("__")}
    names = {cls.__name__ for cls in classes}

    def outside(module):
        return level(module) not in (LEVEL["core"], LEVEL["learners"])

    for module, node in nodes(ast.Attribute, among=outside):
        assert node.attr not in private or getattr(node.value, "id", "") == "self", module
    for module, call in nodes(ast.Call, among=outside):
        if getattr(call.func, "id", "") in ("isinstance", "issubclass"):
            tested = {getattr(n, "id", getattr(n, "attr", "")) for n in ast.walk(call.args[1])}
            assert not tested & names, module


@pytest.mark.parametrize("path", sorted(PACKAGE.glob("cli/*.py")), ids=lambda path: path.name)
def test_commands_are_thin(path):
    assert len(path.read_text("utf-8").splitlines()) <= 160


def test_the_public_names_load_only_jax():
    script = "import sys; from oapca_jax import *; print(*sys.modules)"
    heavy = {"cyclopts", "h5py", "matplotlib", "optax", "pandas", "pyarrow", "sklearn", "xarray"}
    assert not heavy & set(execute(sys.executable, "-c", script).split())
