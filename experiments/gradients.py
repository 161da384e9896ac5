"""What a gradient costs, in runs and in memory. Writes its table into docs/results/gradients.md."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import oapca_jax as oa
from experiments.common import markdown, publish
from experiments.timing import microseconds

REPEATS, ROUNDS, N = 3, 2000, 20


def compiled(function: Callable[..., Any], xs: Any) -> Any:
    return jax.jit(function).lower(jnp.array([5.0, 1e-4]), xs).compile()


def measure(make: Callable[..., oa.Learner[Any]], xs: jax.Array) -> list[str]:
    def total(settings: jax.Array, xs: jax.Array) -> jax.Array:
        return oa.run(make(*settings), xs)[1].loss.sum()

    def wait(program: Any) -> None:
        program(settings, xs).block_until_ready()

    settings = jnp.array([5.0, 1e-4])
    run, gradient = compiled(total, xs), compiled(jax.grad(total), xs)
    programs = {"run": run, "gradient": gradient}
    times = microseconds(
        {name: (functools.partial(wait, each), len(xs)) for name, each in programs.items()}, REPEATS
    )
    ratio, memory = times["gradient"] / times["run"], _bytes(gradient)
    longer = jax.ShapeDtypeStruct((10 * len(xs), *xs.shape[1:]), float)
    # Wide rows take so long to compile that they are measured at one length.
    growth = "" if xs.shape[1] > N else f"{_bytes(compiled(jax.grad(total), longer)) / memory:.1f}"
    return [f"{times['run']:.1f}", f"{ratio:.1f}", f"{memory / 1e6:.2f}", growth]


def _bytes(program: Any) -> int:
    return int(program.memory_analysis().temp_size_in_bytes)


def main() -> None:
    rows = oa.data.toy(jax.random.key(0), n=N, length=ROUNDS // 2, segments=2, noise=0.05)
    pca = functools.partial(oa.AdaptivePCA, 2)
    cases: dict[str, tuple[Any, Any]] = {
        "`AdaptivePCA`, `yale-b`": (pca, jnp.asarray(oa.data.load_named("yale-b"))),
        "`AdaptivePCA`, n = 20": (pca, rows),
        "`SphereVariance`, n = 20": (oa.SphereVariance, rows),
        "`SubsetOfExperts`, n = 20": (functools.partial(oa.SubsetOfExperts, 2), abs(rows)),
        "`SimplexVariance`, n = 20": (oa.SimplexVariance, rows),
    }
    header = [
        "Learner",
        "Run, µs a row",
        "Gradient, in runs",
        "Its memory, MB",
        "At 10 × the rounds",
    ]
    table = [[name, *measure(*case)] for name, case in cases.items()]
    publish("gradients.md", "cost", markdown(header, table))


if __name__ == "__main__":
    main()
