"""A folder of images, each one a row of grey levels."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from oapca_jax.errors import InputError
from oapca_jax.io.readers.arrays import table_of_array
from oapca_jax.io.readers.formats.folders import IMAGE_SUFFIXES, files_in
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Table, require_width


def read_images(folder: Path, options: ReadOptions) -> Table:
    """Read the images under `folder`, in the order of their paths, with numbers sorted by value."""
    files = files_in(folder)
    reasons = [_reason_to_skip(file) for file in files]
    images = [file for file, reason in zip(files, reasons, strict=True) if reason is None]
    if not images:
        raise InputError(
            f"{folder} has no Parquet files and no images ({', '.join(sorted(IMAGE_SUFFIXES))})"
        )
    if options.transpose:
        raise InputError(f"{folder}: --transpose does not apply to a folder of images")
    first, scale = _pixels(folder / images[0])
    height, width = first.shape

    def levels(file: Path) -> np.ndarray:
        frame, white = _pixels(folder / file)
        if frame.shape != (height, width):
            raise InputError(
                f"{folder / file} is {frame.shape[1]} x {frame.shape[0]} pixels, but "
                f"{images[0]} is {width} x {height}: resize it or move it out"
            )
        if white == scale:
            return frame
        if white is None or scale is None:
            raise InputError(
                f"{folder / file} and {images[0]} differ in bit depth, and one has no fixed level "
                "of white: save them alike"
            )
        if (note := f"8-bit and 16-bit images put on one scale, 0 to {scale}") not in table.notes:
            table.notes.append(note)
        return frame.astype(float) * scale / white

    def take(index: tuple[Any, ...]) -> np.ndarray:
        return np.stack([levels(file) for file in images[index[0]]])

    require_width(
        str(folder), height * width, remedy="its columns are pixels, so shrink the images"
    )
    table = table_of_array(str(folder), (len(images), height * width), take, options)
    table.notes.append(f"images of {width} x {height} pixels, as grey levels row by row")
    table.left_out.update(filter(None, reasons))
    chunks = (
        chunk._replace(labels=[(images[place - 1].as_posix(),) for place in chunk.places])
        for chunk in table.chunks
    )
    return dataclasses.replace(table, chunks=chunks, label_names=["file"])


def _reason_to_skip(file: Path) -> str | None:
    if any(part.startswith(".") for part in file.parts):
        return "hidden file"
    if file.suffix.lower() not in IMAGE_SUFFIXES:
        return f"{file.suffix.lower() or 'other'} file"
    # Yale B has one shot of the unlit scene for each person.
    return "ambient image" if file.stem.lower().endswith("_ambient") else None


def _pixels(path: Path) -> tuple[np.ndarray, int | None]:
    """The grey levels as a viewer shows them, and the level of white. Floats have none."""
    try:
        with Image.open(path) as image:
            # The further frames of a phone's JPEG are previews or depth maps.
            if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                raise ValueError("it has several frames; save each as a file")
            is_deep = image.mode.startswith("I;16") or (
                image.mode == "I" and image.format != "TIFF"
            )
            white = 2**16 - 1 if is_deep else None if image.mode in ("I", "F") else 2**8 - 1
            upright = ImageOps.exif_transpose(image)
            if white == 2**8 - 1 and upright.has_transparency_data:
                upright = upright.convert("RGBA")
                # What a transparent pixel holds is arbitrary, so it is laid on black.
                opacity = np.asarray(upright.getchannel("A"), np.float32) / white
                return np.asarray(upright.convert("F")) * opacity, white
            return np.asarray(upright if is_deep else upright.convert("F"), np.float32), white
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} cannot be read as an image ({error}): move it out") from error
