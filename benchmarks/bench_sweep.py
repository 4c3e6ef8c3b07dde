"""The whole `optoloop sweep` command, start-up and plot included, on one worker and on two."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Row, main, paired

EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "sweep.toml"
SAMPLES = 2_000_000
REPEATS = 3


def sweep(table: Path, workers: int, samples: int = SAMPLES) -> float:
    """Wall seconds."""
    options = ["--set", f"stop_after={samples}", "--workers", str(workers), "--out", str(table), "--restart"]
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "optoloop", "sweep", EXAMPLE, *options], check=True, capture_output=True
    )
    return time.perf_counter() - began


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        one, two = Path(folder, "one.csv"), Path(folder, "two.csv")
        sweep(one, 1, samples=100)  # Compiles the kernels.
        ratios, alone, together = paired(lambda: sweep(one, 1), lambda: sweep(two, 2), REPEATS)
        same = one.read_bytes() == two.read_bytes()
        runs = len(one.read_bytes().splitlines()) - 1
    detail = f"{runs} runs of {SAMPLES:,} samples: {alone:.1f} s on one worker, {together:.1f} s on two"
    return [
        Row("sweep, speed on two workers over one", ratios, at_least=1.7, detail=detail),
        Row("sweep, tables identical on one worker and on two", [float(same)], at_least=1),
    ]


if __name__ == "__main__":
    main(measure)
