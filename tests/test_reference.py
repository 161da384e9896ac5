"""Each entry of the reference has an example of its own, and says what arrays it takes.

The examples themselves run as doctests.
"""

import ast
import builtins
import doctest
import importlib
import inspect
import re

import jax
import pytest
from jaxtyping import Array, Float

from tests.test_docs import PUBLIC


def find(path):
    module, name = path.rsplit(".", 1)
    return getattr(importlib.import_module(module), name)


# A constant or an alias has no docstring of its own.
ENTRIES = [path for path in PUBLIC if inspect.isclass(find(path)) or inspect.isroutine(find(path))]


def example_of(thing):
    return "".join(one.source for one in doctest.DocTestParser().get_examples(thing.__doc__ or ""))


def borrowed_names(thing):
    """The names that an example takes from its own module, which a user would not have."""
    used, known = set(), {"jax", "jnp", "np", "oa", *dir(builtins)}
    for node in ast.walk(ast.parse(example_of(thing))):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else known).add(node.id)
        known.update(getattr(node, field, None) for field in ("name", "asname", "arg"))
    return used - known


def has_example(thing):
    """Whether an example names the thing or, for a result class, reads two of its attributes."""
    code = example_of(thing)
    fields = [
        name for base in getattr(thing, "__mro__", ()) for name in inspect.get_annotations(base)
    ]
    read = set(fields) & set(re.findall(r"\.(\w+)", code))
    return thing.__name__ in re.findall(r"\w+", code) or len(read) >= 2


def unexplained_arrays(thing):
    """The array arguments that have no shape in their annotation and no mention in the text."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    text = (thing.__doc__ or "").split(">>>")[0]

    def is_unexplained(name, annotation):
        is_array = name in ("x", "xs", "losses") or re.search("Array|ndarray", annotation)
        # A key has no shape to choose, and a setting with a range is one number.
        has_shape = name == "key" or re.search(r"jaxtyping\.\w+\[|Range\(", annotation)
        return is_array and not has_shape and not re.search(rf"`{name}`|\b{name}(, \w+)*:", text)

    arguments = inspect.signature(thing).parameters.values()
    return [one.name for one in arguments if is_unexplained(one.name, str(one.annotation))]


@pytest.mark.parametrize("path", ENTRIES)
def test_an_entry_has_its_own_example(path):
    assert has_example(find(path))
    assert borrowed_names(find(path)) == set()


@pytest.mark.parametrize("path", ENTRIES)
def test_an_entry_explains_its_arrays(path):
    assert unexplained_arrays(find(path)) == []


def test_a_poor_entry_is_noticed():
    def project(rows: jax.Array, basis: Float[Array, "k n"], mean: jax.Array, xs):
        """Subtract `mean`, and project.

        >>> projected = rows = xs = np.eye(size)
        """

    assert not has_example(project)
    assert borrowed_names(project) == {"size"}
    assert unexplained_arrays(project) == ["rows", "xs"]
