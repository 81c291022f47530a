"""Run every benchmark, or those named, each in a process of its own."""

import subprocess
import sys

ALL = (
    "secr",
    "gradients",
    "peers",
    "sweeps",
    "formulations",
    "recursive",
    "reading",
    "growth",
    "open",
    "unidentified",
    "lists",
)

for name in sys.argv[1:] or ALL:
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
