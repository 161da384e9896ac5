"""What the scripts share. Importing this turns on float64."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import jax
from matplotlib.figure import Figure

jax.config.update("jax_enable_x64", True)

ROOT = Path(__file__).parents[1]
TOY_CHANGES = (200, 400)


def save(figure: Figure, name: str) -> None:
    figure.savefig(ROOT / "paper_figs" / name)
    print(f"wrote paper_figs/{name}")


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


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
