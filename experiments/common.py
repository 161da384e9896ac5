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
    """Print measured figures, and put them between the marks of that name in a docs page."""
    path = ROOT / "docs" / page
    marks = re.compile(f"(?s)(<!-- {section} -->\n).*?(<!-- end -->)")
    path.write_text(marks.sub(lambda m: f"{m[1]}{text}\n{m[2]}", path.read_text("utf-8")), "utf-8")
    print(text, end="\n\n", flush=True)
