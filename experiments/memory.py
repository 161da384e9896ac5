"""A process's own peak memory, on Linux."""

from pathlib import Path


def peak_megabytes() -> float:
    """`getrusage` will not do, since a child inherits the peak of its parent."""
    status = Path("/proc/self/status")
    words = status.read_text().split() if status.exists() else ["VmHWM:", "nan"]
    return float(words[words.index("VmHWM:") + 1]) / 1024
