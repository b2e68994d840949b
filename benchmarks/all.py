"""Run the named benchmarks, or all of them, one after another. Exits 1 if any figure is short."""

import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
NOT_BENCHMARKS = {"all", "measure", "rig"}


def holds(name):
    print(f"\n== {name}", flush=True)
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command, short = [sys.executable, FOLDER / f"{name}.py"], False
    with subprocess.Popen(command, env=one_thread, stdout=subprocess.PIPE, text=True) as run:
        for line in run.stdout:
            print(line, end="", flush=True)
            short |= line.startswith("SHORT")
    return not short and not run.returncode


if __name__ == "__main__":
    names = sys.argv[1:] or sorted({path.stem for path in FOLDER.glob("*.py")} - NOT_BENCHMARKS)
    failed = [name for name in names if not holds(name)]
    sys.exit(f"short: {', '.join(failed)}" if failed else 0)
