"""The directive `api`: entries for the listed names of a module, from their docstrings."""

import importlib
import inspect
import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from oapca_jax import Learner


def entry(module: str, name: str) -> str:
    thing = getattr(importlib.import_module(module), name)
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}"
    lines = [f".. autoclass:: {name}", "   :members:"]
    if issubclass(thing, Learner) and thing is not Learner:
        # The hooks are described once, under Learner.
        hooks = [hook for hook in dir(Learner) if not hook.startswith("_")]
        lines += ["   :inherited-members: Learner", f"   :exclude-members: {', '.join(hooks)}"]
    elif module == "oapca_jax.sklearn":
        lines += ["   :undoc-members:", "   :exclude-members: " + ", ".join(routing(thing))]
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
        text = "\n\n".join([f".. currentmodule:: {module}", *entries])
        return self.parse_text_to_nodes(f"```{{eval-rst}}\n{text}\n```")


def keep_formulas(app: Sphinx, *details: object) -> None:
    """In a docstring, |I| and L* are mathematics and `mean_` is a name. None of them is markup."""
    lines, is_example = details[-1], False
    assert isinstance(lines, list)
    for number, line in enumerate(lines):
        is_example = bool(line.strip()) and (is_example or line.lstrip().startswith(">>>"))
        if not is_example:
            lines[number] = re.sub(r"(`[^`]*`)|([|*]|_\b)", lambda m: m[1] or f"\\{m[2]}", line)


def setup(app: Sphinx) -> None:
    app.add_directive("api", Api)
    app.connect("autodoc-process-docstring", keep_formulas, priority=400)
