"""Print the figures of docs/explanation/quality-control.md: `python -m benchmarks.accuracy.qc`."""

from statistics import fmean

from tests.figures.qc import (
    SPIKES,
    WEATHER_SITES,
    caught_share,
    hours_until_stuck,
    read_weather,
    read_ztd,
    rejected_share,
    score,
)
from tests.support.data import data_or_exit


def main() -> None:
    data = data_or_exit()
    print("| Weather | Interval | Rows rejected | 3 hPa caught | 7 °C caught | 30 % caught |")
    print("|---" * 6 + "|")
    for name in WEATHER_SITES:
        site, rows = read_weather(data, name)
        for minutes in (1, 10, 30):
            thinned = [(site, rows[start::minutes]) for start in range(minutes)]
            shares = [fmean(map(rejected_share, thinned))]
            shares += [fmean(caught_share(series, column) for series in thinned) for column in SPIKES]
            print(f"| {name} | {minutes} min |", " | ".join(f"{100 * s:.1f} %" for s in shares), "|")

    print("\n| Series | Rows | Rejected | Plain, mm | Checked, mm | In 2σ | Over 150 mm ", end="")
    print("| UNB3m alone, mm | In 2σ |")
    print("|---" * 9 + "|")
    for path in sorted((data / "ztd").glob("*_*.csv")):
        if path.stem.startswith("usa"):
            continue  # an hour is too short for the checks, and some of its weather is not measured
        s = score(read_ztd(data, path.stem))
        print(
            f"| {path.stem} | {s.rows} | {100 * s.rejected:.2f} % | {s.plain_rmse_mm:.1f} | {s.rmse_mm:.1f} "
            f"| {100 * s.coverage:.1f} % | {s.gross} | {s.climatology_rmse_mm:.1f} "
            f"| {100 * s.climatology_coverage:.1f} % |"
        )

    (ctio,) = read_ztd(data, "CTIO_2016")
    for status in ("suspect", "rejected"):
        print(f"\nCTIO's humidity is {status} after {hours_until_stuck(ctio, status):.1f} h.", end="")
    print()


if __name__ == "__main__":
    main()
