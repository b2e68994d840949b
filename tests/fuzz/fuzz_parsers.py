"""Fuzz one of our parsers with atheris (pip install atheris). Further arguments go to libFuzzer.

python tests/fuzz/fuzz_parsers.py seedlink|mqtt|json|table -max_total_time=600
"""

import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

with atheris.instrument_imports(include=["vswatch"]):
    from support.fuzz_targets import TARGETS

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(__doc__)
    target, seeds = TARGETS[sys.argv[1]]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, "-timeout=20", "-max_len=4096", *sys.argv[2:]], target)
        atheris.Fuzz()
