"""An optax optimiser in words. It keeps no name, so this reads the closures of its steps."""

import inspect
from collections.abc import Iterator
from typing import Any

_RULES = {"rms": "rmsprop", "rss": "adagrad", "belief": "adabelief"}
_OPTIONS = {("trace", "decay"): "momentum"}


def optimizer_label(value: Any) -> str | None:
    """Its rule, its rate and each other number that is not a default, or None if those are hidden.

    >>> import optax
    >>> optimizer_label(optax.adam(0.01)), optimizer_label(optax.sgd(0.1, momentum=0.9))
    ('adam(0.01)', 'sgd(0.1, momentum=0.9)')
    """
    if not (isinstance(value, tuple) and inspect.isfunction(getattr(value, "update", None))):
        return None
    import optax

    rules, rates, options = [], [], []
    for step, held in _steps(value.update):  # type: ignore[attr-defined]
        if not callable(factory := getattr(optax, step, None)):
            return None
        if step in ("scale", "scale_by_schedule"):
            size = held.get("step_size")
            rates.append(f"{-size:g}" if isinstance(size, int | float) else "schedule")
            continue
        if step.startswith("scale_by_"):
            rules.append(_RULES.get(rule := step.removeprefix("scale_by_"), rule))
        for name, parameter in inspect.signature(factory).parameters.items():
            if isinstance(given := held.get(name), int | float) and given != parameter.default:
                options.append(f"{_OPTIONS.get((step, name), name)}={given}")
    return f"{'+'.join(rules) or 'sgd'}({', '.join(rates + options)})" if len(rates) == 1 else None


def _steps(update: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name of the function that made each step of a chain, and the values that it holds."""
    if not (inspect.isfunction(update) and update.__module__.startswith("optax.")):
        yield "", {}
        return
    name, held = update.__qualname__.partition(".")[0], inspect.getclosurevars(update).nonlocals
    inner = [held["tx"].update] if "tx" in held else held.get("update_fns")
    if inner is None:
        yield name, dict(held)
    for step in inner or ():
        yield from _steps(step)
