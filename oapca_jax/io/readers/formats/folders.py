"""The files of a folder, in the order in which people number them."""

from pathlib import Path

from oapca_jax.io.readers.names import natural_order

IMAGE_SUFFIXES = {".bmp", ".gif", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp"}
IMAGE_SUFFIXES |= {".pbm", ".pgm", ".ppm"}


def files_in(folder: Path) -> list[Path]:
    """The paths from `folder` to each file under it, with numbers sorted by value."""
    return sorted(
        (path.relative_to(folder) for path in folder.rglob("*") if path.is_file()),
        key=lambda file: natural_order(file.as_posix()),
    )


def parquet_parts(folder: Path) -> list[Path]:
    """The Parquet files of a data set. A name that starts with _ or a dot is not data."""
    return [
        folder / file
        for file in files_in(folder)
        if file.suffix.lower() in (".parquet", ".parq", ".pq")
        and not any(part.startswith((".", "_")) and "=" not in part for part in file.parts)
    ]
