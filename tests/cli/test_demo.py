import re
import subprocess
import sys

from tests.support.loopback import assert_loopback_only
from tests.support.processes import get


def test_the_demo_corrects_every_station_catches_the_barometer_and_has_a_page(tmp_path):
    command = [sys.executable, "-m", "tropostream", "demo", "--seconds", "6"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, cwd=tmp_path, **pipes) as demo:
        try:
            heading = demo.stdout.readline() + demo.stdout.readline()
            status, page = get(re.search(r"Status: +(http://\S+)", heading)[1])
            assert_loopback_only(demo.pid)
            out, err = demo.communicate(timeout=120)
        finally:
            demo.kill()
    assert (demo.returncode, err) == (0, "")
    assert status == 200
    assert "<title>tropostream</title>" in page
    assert "\x1b" not in heading + out
    assert set(re.findall(r"Z (\S+) +zenith", out)) == {"ALPINE", "PLAINS", "TROPIC", "rover-1"}
    assert re.search(r"ALPINE +zenith 2\.1.*pressure rejected \(sea_level\)", out)
