"""Print the tracking table of docs/explanation/geometry.md: `python -m benchmarks.accuracy.tracking`."""

from tests.figures.tracking import CASES, orbits_of, score
from tests.support.builders import unix
from tests.support.data import data_or_exit


def main() -> None:
    store = orbits_of(data_or_exit())
    starts = [round(unix(f"2020-06-25T{hour:02d}:00:00Z")) for hour in range(1, 24, 3)]  # cold starts
    print("| Receiver | Stepped three times | Medium orbits | All | In 2σ |\n|---|---|---|---|---|")
    runs = [(case.name, case, starts, 3600, 900) for case in CASES]
    runs.insert(2, ("GSV every second, hours 2 to 12", CASES[0], starts[:1], 12 * 3600, 3600))
    for name, *run in runs:
        stepped, medium, everything = score(store, *run)
        share = f"{100 * stepped.count / everything.count:.0f} %"
        print(
            f"| {name} | {stepped} ({share}) | {medium} | {everything} | {100 * everything.covered:.1f} % |"
        )


if __name__ == "__main__":
    main()
