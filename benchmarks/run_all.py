"""Runs every benchmark, or those named, each in a process of its own: `run_all.py rig round_trip`."""

import os
import platform
import subprocess
import sys
from pathlib import Path


def run_all(names: list[str]) -> int:
    here = Path(__file__).parent
    files = [here / f"bench_{name}.py" for name in names] or sorted(here.glob("bench_*.py"))
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = []
    for file in files:
        print(f"\n== {file.stem.removeprefix('bench_')}", flush=True)
        if subprocess.run([sys.executable, file]).returncode:
            missed.append(file.stem)
    print(f"\nMissed a target or failed: {', '.join(missed)}" if missed else "\nEvery target was met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(run_all(sys.argv[1:]))
