"""Peak memory, from Linux's /proc. `getrusage` would include the parent's peak before the fork."""

import re
from pathlib import Path


def peak_megabytes(process: int | str = "self") -> float:
    """Zero for a process that has ended, or on another system."""
    try:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    except OSError:
        return 0.0
    return int(found[1]) / 1024 if found else 0.0
