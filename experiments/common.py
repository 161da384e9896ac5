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

    The marks may be on any page. If several have them, `page` is the file name of the one meant.
    """
    print(text, end="\n\n", flush=True)
    marks = re.compile(f"(?s)(<!-- {re.escape(section)} -->\n).*?(<!-- end -->)")
    marked = [path for path in ROOT.glob("docs/**/*.md") if marks.search(path.read_text("utf-8"))]
    meant = [path for path in marked if path.name == page] or marked
    if len(meant) != 1:
        raise LookupError(f"{len(meant)} pages of docs/ have the marks <!-- {section} -->, not one")
    written = marks.sub(lambda m: f"{m[1]}{text}\n{m[2]}", meant[0].read_text("utf-8"))
    meant[0].write_text(written, "utf-8")
