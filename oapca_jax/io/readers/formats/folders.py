"""The files of a folder, in the order in which people number them."""

import re
from pathlib import Path
from typing import Any

IMAGE_SUFFIXES = {".bmp", ".gif", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp"}
IMAGE_SUFFIXES |= {".pbm", ".pgm", ".ppm"}


def files_in(folder: Path) -> list[Path]:
    """The paths from `folder` to each file under it, with numbers sorted by value."""
    return sorted(
        (path.relative_to(folder) for path in folder.rglob("*") if path.is_file()),
        key=_natural_order,
    )


def parquet_parts(folder: Path) -> list[Path]:
    """The Parquet files of a data set. A name that starts with _ or a dot is not data."""
    return [
        folder / file
        for file in files_in(folder)
        if file.suffix.lower() in (".parquet", ".parq", ".pq")
        and not any(part.startswith((".", "_")) and "=" not in part for part in file.parts)
    ]


def _natural_order(file: Path) -> list[Any]:
    parts = re.split(r"(\d+)", file.as_posix())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]
