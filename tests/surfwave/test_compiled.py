import os
import shutil
import subprocess
import sys

import pytest

from surfwave import compiled

SOURCES = {
    "__init__": "",
    "unrelated": "",
    "constants": "GAIN = 2",
    "derived": "from . import constants\nOFFSET = 10 * constants.GAIN",
    "inner": "from surfwave.compiled import compiled\n@compiled\ndef inner(x):\n    return x + 1",
    "outer": (
        "from surfwave.compiled import compiled\n"
        "from surfwave.derived import OFFSET\n"
        "from surfwave.inner import inner\n"
        "@compiled\ndef outer(x):\n    return OFFSET + inner(x)"
    ),
}


@pytest.fixture
def package(tmp_path):
    """A surfwave of two kernels, in which outer(x) = 10 * 2 + x + 1."""
    folder = tmp_path / "surfwave"
    folder.mkdir()
    shutil.copy(compiled.__file__, folder)
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def run(package):
    """outer(100) in a new process, and whether it came from the cache."""
    script = "from surfwave.outer import outer; print(outer(100), len(outer.stats.cache_hits))"
    # No folder can be made below a file, even by root.
    nowhere = str(package / "outer.py")
    environment = os.environ | {"NUMBA_CACHE_DIR": nowhere, "XDG_CACHE_HOME": nowhere, "HOME": nowhere}
    printed = subprocess.check_output(
        [sys.executable, "-B", "-c", script], cwd=package.parent, env=environment, timeout=60
    )
    value, hits = map(int, printed.split())
    return value, bool(hits)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_a_file_that_it_draws_on_changes_and_only_then(package):
    assert run(package) == (121, False)
    edit(package / "unrelated.py", "", "GAIN = 7")
    assert run(package) == (121, True)
    edit(package / "inner.py", "x + 1", "x + 2")
    assert run(package) == (122, False)
    edit(package / "constants.py", "2", "3")
    assert run(package) == (132, False)
    edit(package / "compiled.py", "nogil=True", "nogil=False")
    assert run(package) == (132, False)


def test_a_kernel_runs_where_no_cache_can_be_written(package):
    (package / "__pycache__").touch()
    assert run(package) == (121, False)
