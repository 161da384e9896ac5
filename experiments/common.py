"""What the scripts share. Importing this turns on float64."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
from matplotlib.figure import Figure

jax.config.update("jax_enable_x64", True)

ROOT = Path(__file__).parents[1]
TOY_CHANGES = (200, 400)
EDGE = "†"


def save(figure: Figure, name: str) -> None:
    figure.savefig(ROOT / "paper_figs" / name)
    print(f"wrote paper_figs/{name}")


def edge(best: object, grid: Sequence[object]) -> str:
    """The mark of a best setting at an end of its grid, beyond which a better one may lie."""
    return EDGE * (best in (grid[0], grid[-1]))


def shown(setting: float, grid: Sequence[object]) -> str:
    """A best setting as a table gives it, with its mark."""
    return f"{setting:,g}".replace("inf", "∞") + edge(setting, grid)


def best_in_bold(values: Iterable[float], form: str, best: Callable[..., Any] = min) -> list[str]:
    """The values in that format. All that print like the best are bold."""
    values = list(values)
    winner = format(best(values), form)
    return [f"**{winner}**" if (text := format(v, form)) == winner else text for v in values]


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table, with a legend below it if a cell has the mark of `edge`."""
    first, *others = (f"| {' | '.join(map(str, line))} |" for line in (header, *rows))
    table = "\n".join([first, "|---" * len(header) + "|", *others])
    return table + f"\n\n{EDGE} Best setting at an end of its grid." * (EDGE in table)


def publish(page: str, section: str, text: str) -> None:
    """Print measured figures, and put them between the marks of that name in the manual.

    `page` is a file name, in any folder of docs/. Pages may use the same name for their marks.
    """
    print(text, end="\n\n", flush=True)
    marks = re.compile(f"(?s)(<!-- {re.escape(section)} -->\n).*?(<!-- end -->)")
    pages = {path: path.read_text("utf-8") for path in ROOT.glob(f"docs/**/{page}")}
    marked = [path for path in pages if marks.search(pages[path])]
    if len(marked) != 1:
        raise LookupError(f"{len(marked)} pages named {page} have <!-- {section} -->, and not one")
    marked[0].write_text(marks.sub(lambda m: f"{m[1]}{text}\n{m[2]}", pages[marked[0]]), "utf-8")
