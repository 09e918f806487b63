"""Print the tracking table of docs/explanation/geometry.md: `python -m benchmarks.accuracy.tracking`."""

from tests.figures.real_tracking import LOG, too_wide
from tests.figures.tracking import CASES, orbits_of, scores
from tests.support.builders import unix
from tests.support.data import data_or_exit


def main() -> None:
    store = orbits_of(data := data_or_exit())
    starts = [round(unix(f"2020-06-25T{hour:02d}:00:00Z")) for hour in range(1, 24, 6)]  # cold starts
    found = scores(store, CASES, starts, 3600)
    later = scores(store, CASES[-2:], starts[:1], 4 * 3600, 3600)
    found |= {f"{name}, hours 2 to 4": each for name, each in later.items()}
    print("| Receiver | Stepped three times | Medium orbits | All | In 2σ | σ / error |")
    print("|---|---|---|---|---|---|")
    for name, (stepped, medium, everything) in found.items():
        share = f"{100 * stepped.count / everything.count:.0f} %"
        fit = f"{100 * everything.covered:.1f} % | {everything.too_wide:.2f}"
        print(f"| {name} | {stepped} ({share}) | {medium} | {everything} | {fit} |")
    for rounding in ("auto", "round"):
        ratio, covered = too_wide(data / LOG, rounding)
        print(f"{LOG}, {rounding}: σ / error {ratio:.2f}, {100 * covered:.0f} % in 2σ")


if __name__ == "__main__":
    main()
