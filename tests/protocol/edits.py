"""Ways to change a number that a user's code reads: each gives `gain()` and `edit(value)`."""

import sys
import types
from typing import NamedTuple

PRELUDE = """
import collections, dataclasses, functools, os, threading, types
import jax, jax.numpy as jnp, numpy as np, optax, pandas as pd, oapca_jax as oa
def swap(function, value):
    function.__code__ = eval(f"lambda *_: {value}").__code__
def put(value):
    globals()["G"] = value
"""


class Way(NamedTuple):
    setup: str
    gain: str
    edit: str


WAYS = {
    "constant": Way("G = 1.0", "G", "put(v)"),
    "helper": Way("def G(): return 1.0", "G()", "put(lambda: v)"),
    "helper's constant": Way("G = 1.0\ndef f(): return [G for _ in 'a'][0]", "f()", "put(v)"),
    "swapped code": Way("def f(): return 1.0", "f()", "swap(f, v)"),
    "other module": Way("other.G = 1.0", "other.G", "other.G = v"),
    "other module's helper": Way(
        "exec('G = 1.0\\ndef f(): return G', vars(other)); f = other.f", "f()", "other.G = v"
    ),
    "import inside": Way(
        "other.G = 1.0\ndef f():\n from other import G\n return G", "f()", "other.G = v"
    ),
    "getattr": Way("other.G = 1.0", "getattr(other, 'G')", "other.G = v"),
    "globals": Way("G = 1.0", "globals()['G']", "put(v)"),
    "class attribute": Way("class C: g = 1.0", "C.g", "C.g = v"),
    "inherited": Way("class B: g = 1.0\nclass C(B): pass", "C().g", "B.g = v"),
    "namespace": Way("c = types.SimpleNamespace(g=1.0)", "c.g", "c.g = v"),
    "property": Way("class C:\n g = property(lambda c: c.h)\nc = C(); c.h = 1.0", "c.g", "c.h = v"),
    "slots": Way(
        "@dataclasses.dataclass(slots=True)\nclass C: g: float\nc = C(1.0)", "c.g", "c.g = v"
    ),
    "callable object": Way(
        "class C:\n def __call__(c): return c.g\nc = C(); c.g = 1.0", "c()", "c.g = v"
    ),
    "function's attribute": Way("def f(): pass\nf.g = 1.0", "f.g", "f.g = v"),
    "list": Way("G = [[1.0]]", "G[0][0]", "G[0][0] = v"),
    "long list": Way("G = [1.0] * 999", "G[500]", "G[500] = v"),
    "dict": Way("G = {'a': {'b': 1.0}}", "G['a']['b']", "G['a']['b'] = v"),
    "new key": Way("G = {}", "G.get('a', 1.0)", "G['a'] = v"),
    "set": Way("G = {1.0}", "max(G)", "G.clear(); G.add(v)"),
    "array": Way("G = np.ones(3)", "jnp.asarray(G)[1]", "G[1] = v"),
    "large array": Way("G = np.ones(9999)", "jnp.asarray(G)[5000]", "G[5000] = v"),
    "JAX array": Way("G = jnp.ones(3)", "G[1]", "put(jnp.full(3, v))"),
    "frame": Way("G = pd.DataFrame({'a': [1.0]})", "G.a[0]", "G.loc[0, 'a'] = v"),
    "cell": Way(
        "def make():\n g = 1.0\n def set(v):\n  nonlocal g; g = v\n return (lambda: g), set\n"
        "f, set = make()",
        "f()",
        "set(v)",
    ),
    "default": Way("def f(g=1.0): return g", "f()", "f.__defaults__ = (v,)"),
    "keyword default": Way("def f(*, g=1.0): return g", "f()", "f.__kwdefaults__['g'] = v"),
    "partial": Way("f = functools.partial(lambda g: g, g=1.0)", "f()", "f.keywords['g'] = v"),
    "jitted helper": Way("G = 1.0\nf = jax.jit(lambda: G)", "f()", "put(v)"),
    "jitted swapped": Way("g = lambda: 1.0\nf = jax.jit(g)", "f()", "swap(g, v)"),
    "scan's body": Way(
        "G = 1.0\ndef f(c, _): return c * G, None", "jax.lax.scan(f, 1.0, length=1)[0]", "put(v)"
    ),
    "cond's branch": Way("G = 1.0\ndef f(): return G", "jax.lax.cond(True, f, f)", "put(v)"),
    "custom_jvp": Way(
        "G = 1.0\nf = jax.custom_jvp(lambda x: G * x); f.defjvps(lambda t, *_: G * t)",
        "f(1.0)",
        "put(v)",
    ),
    "callback": Way(
        "G = lambda: np.float64(1)",
        "jax.pure_callback(G, jax.ShapeDtypeStruct((), float))",
        "put(lambda: np.float64(v))",
    ),
    "partial of JAX": Way(
        "G = 1.0; other.f = jax.tree_util.Partial(lambda: G)", "other.f()", "put(v)"
    ),
    "optax's schedule": Way(
        "G = {1: 1.0}; f = optax.piecewise_constant_schedule(1.0, G)", "f(2)", "G[1] = v"
    ),
    "beside a lock": Way("G = [threading.Lock(), 1.0]", "G[1]", "G[1] = v"),
    "environment": Way(
        "os.environ['GAIN'] = '1'", "float(os.environ['GAIN'])", "os.environ['GAIN'] = str(v)"
    ),
    "file": Way("np.save(PATH, 1.0)", "np.load(PATH)", "np.save(PATH, v)"),
}
UNSEEN = {"file", "globals", "beside a lock"}
TOO_LARGE_FOR_STEP = {"long list", "large array", "frame", "environment", *UNSEEN}

USERS = """
class Mine(oa.Learner):
    eta: float = 1.0
    def problem(self):
        return oa.problems.PCA(1)
    def initial_state(self, n, dtype):
        return jnp.zeros(n, dtype)
    def components(self, state):
        return jnp.eye(len(state), dtype=state.dtype)[None, jnp.int32(gain() < 1)]
    def update(self, state, x):
        return state, oa.Info(jnp.asarray(gain() * self.eta * x[1:] @ x[1:], x.dtype))
"""


def notebook(way, monkeypatch, folder, users=USERS):
    """A module with the learner `Mine`, which pays `gain()` times the loss of the first axis."""
    module, other = types.ModuleType("notebook"), types.ModuleType("other")
    monkeypatch.setitem(sys.modules, "other", other)
    monkeypatch.setenv("GAIN", "1")
    vars(module).update(other=other, PATH=str(folder / "gain.npy"))
    setup, gain, edit = WAYS[way]
    source = f"{PRELUDE}{setup}\ndef gain(): return {gain}\ndef edit(v): {edit}\n{users}"
    exec(source, vars(module))
    return module
