"""Time and memory of `tropostream evaluate` against its rows: `python -m benchmarks.speed.evaluate_scale`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS_A_YEAR = 365 * 48
STATION_YEARS = (1, 5, 10, 20)


def write_station(path: Path, seed: int) -> None:
    """A year of invented half-hourly weather, lively enough to pass quality control."""
    random = np.random.default_rng(seed)
    day = np.arange(ROWS_A_YEAR) / 48
    daily, noise = np.sin(2 * np.pi * day), random.normal(size=(4, ROWS_A_YEAR))
    pressure_hpa = 990 + 6 * np.sin(day) + 0.2 * noise[0]
    temperature_c = 11 - 9 * np.cos(2 * np.pi * day / 365) + 4 * daily + 0.3 * noise[1]
    humidity_pct = 65 - 15 * daily + noise[2]
    ztd_m = 0.00228 * pressure_hpa + 0.05 + 0.005 * temperature_c + 0.02 * noise[3]
    times = np.datetime64("2021-01-01T00:00:00") + np.arange(ROWS_A_YEAR) * 1800
    with path.open("w") as file:
        file.write("time,pressure_hpa,temperature_c,humidity_pct,ztd_m\n")
        for row in zip(times, pressure_hpa, temperature_c, humidity_pct, ztd_m, strict=True):
            file.write("{}Z,{:.1f},{:.1f},{:.1f},{:.4f}\n".format(*row))


def measure(files: list[Path], out: Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of the whole command."""
    command = [sys.executable, "-m", "tropostream", "evaluate", *map(str, files), "--out", str(out)]
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [folder / f"S{number:03d}_2021.csv" for number in range(max(STATION_YEARS))]
        places = "".join(f"{path.name[:4]},{40 + at / 2},10,240\n" for at, path in enumerate(files))
        (folder / "stations.csv").write_text(f"station,lat_deg,lon_deg,height_m\n{places}")
        for seed, path in enumerate(files):
            write_station(path, seed)
        print("| Station-years | Rows | Wall, s | CPU, s | CPU per row, µs | Peak memory, MB |")
        print("|---:" * 6 + "|")
        for years in STATION_YEARS:
            wall_s, cpu_s, peak_mb = measure(files[:years], folder / "out")
            rows = years * ROWS_A_YEAR
            each_us = 1e6 * cpu_s / rows
            print(f"| {years} | {rows:,} | {wall_s:.1f} | {cpu_s:.1f} | {each_us:.0f} | {peak_mb:.0f} |")


if __name__ == "__main__":
    main()
