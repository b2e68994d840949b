import os
import subprocess

import pytest

from support.station import COMMAND, Station, wait_until


def test_the_demo_says_where_to_look_shows_its_grounds_profile_and_leaves_nothing_behind(tmp_path):
    watcher, scratch = Station(tmp_path / "watcher"), tmp_path / "scratch"
    scratch.mkdir()
    options = {
        "cwd": scratch,
        "env": os.environ | {"TMPDIR": str(scratch)},
        "stdout": subprocess.PIPE,
        "text": True,
    }
    with subprocess.Popen([*COMMAND, "demo", "--listen", watcher.listen], **options) as demo:
        try:
            vs_mps = wait_until(
                lambda: watcher.metric("vswatch_mean_shear_velocity_meters_per_second", depth_m="5")
            )
            demo.terminate()
            said = demo.communicate(timeout=60)[0]
        finally:
            demo.kill()
    assert vs_mps == pytest.approx(5 / (2 / 175 + 3 / 225), rel=0.03)
    assert f"http://{watcher.listen}/" in said
    assert (demo.returncode, list(scratch.iterdir())) == (0, [])
