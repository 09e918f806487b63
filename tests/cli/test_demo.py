import re
import subprocess
import sys


def test_the_demo_corrects_every_station_and_catches_the_barometer(tmp_path):
    command = [sys.executable, "-m", "tropostream", "demo", "--seconds", "6"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "\x1b" not in done.stdout
    assert set(re.findall(r"Z (\S+) +zenith", done.stdout)) == {"ALPINE", "PLAINS", "TROPIC", "rover-1"}
    assert re.search(r"ALPINE +zenith 2\.1.*pressure rejected \(sea_level\)", done.stdout)
