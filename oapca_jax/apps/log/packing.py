"""Arrays in a checkpoint's JSON, in which digits would be slow to write."""

import base64
from typing import Any

import numpy as np


def packed(rows: Any) -> str:
    return base64.b64encode(np.asarray(rows, "<f8").tobytes()).decode()


def unpacked(text: str, n: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(-1, n)
