"""The directive `api`: entries for the listed names of a module, from their docstrings."""

import ast
import dataclasses
import importlib
import inspect
import re
import textwrap

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from oapca_jax import Learner

# What the library's parts offer one another. Users do not call these.
INTERNAL = {"centre_and_update", "checked", "init_and_survey", "log_spectrum", "objection"}
INTERNAL |= {"or_nan", "proved", "shapes"}


def entry(module: str, name: str) -> str:
    thing = getattr(importlib.import_module(module), name)
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}"
    lines = [f".. autoclass:: {name}", "   :members:"]
    if module == "oapca_jax.problems":
        lines[1:] = ["   :members: check_assumptions, best_fixed"] * (name == "Problem")
    elif issubclass(thing, Learner) and thing is not Learner:
        # The hooks are described once, under Learner.
        hooks = [hook for hook in dir(Learner) if not hook.startswith("_")]
        lines += ["   :inherited-members: Learner", f"   :exclude-members: {', '.join(hooks)}"]
    elif module == "oapca_jax.sklearn":
        lines += ["   :exclude-members: " + ", ".join(routing(thing))]
    else:
        lines += ["   :inherited-members: tuple, BaseException"]
    return "\n".join(lines)


def routing(estimator: type) -> list[str]:
    """The methods that scikit-learn writes into each estimator, and documents itself."""
    return ["set_output", *(name for name in dir(estimator) if name.endswith("_request"))]


class Api(SphinxDirective):
    required_arguments, has_content = 1, True

    def run(self) -> list[nodes.Node]:
        module = self.arguments[0]
        entries = [entry(module, name) for name in " ".join(self.content).split()]
        text = "\n\n".join([f".. currentmodule:: {module}", *entries, ".. currentmodule:: None"])
        return self.parse_text_to_nodes(f"```{{eval-rst}}\n{text}\n```")


def keep_formulas(app: Sphinx, *details: object) -> None:
    """In a docstring, |I| and L* are mathematics and `mean_` is a name. None of them is markup."""
    lines, is_example = details[-1], False
    assert isinstance(lines, list)
    for number, line in enumerate(lines):
        is_example = bool(line.strip()) and (is_example or line.lstrip().startswith(">>>"))
        if not is_example:
            lines[number] = re.sub(r"(`[^`]*`)|([|*]|_\b)", lambda m: m[1] or f"\\{m[2]}", line)
            lines[number] = re.sub(r"\bdocs(/[\w/-]+)\.md", r":doc:`\1`", lines[number])


def is_noise(app: Sphinx, kind: str, name: str, thing: object, *rest: object) -> bool | None:
    """Whether to leave a member out. None leaves that to autodoc."""
    return name in INTERNAL or str(thing.__doc__).startswith("Alias for field") or None


def as_written(app: Sphinx, kind: str, name: str, thing: object, *rest: object) -> tuple | None:
    """A signature in the source's own words, where autodoc would spell out every alias."""
    if kind == "class" and dataclasses.is_dataclass(thing):
        fields = [*inspect.signature(thing.__init__).parameters.values()][1:]
        return str(inspect.Signature([one.replace(annotation=one.empty) for one in fields])), None
    if kind not in ("function", "method"):
        return None
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(thing))).body
    arguments = re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(node.args))
    return f"({arguments})", node.returns and ast.unparse(node.returns)


def dash_arguments(app: Sphinx, page: nodes.document) -> None:
    """Sphinx leaves this dash to the smart quotes, which are off."""
    for text in [*page.findall(nodes.Text)]:
        if text == " -- ":
            text.parent.replace(text, nodes.Text(" – "))


def setup(app: Sphinx) -> None:
    app.add_directive("api", Api)
    app.connect("autodoc-process-docstring", keep_formulas, priority=400)
    app.connect("autodoc-process-signature", as_written)
    app.connect("doctree-read", dash_arguments)
    app.connect("autodoc-skip-member", is_noise)
