"""CPU per 40-satellite epoch through Mosquitto: the service, the plain stack and a bare relay, in one run."""

import argparse
import json

from benchmarks.load import drive, stack


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=400)
    parser.add_argument("--seconds", type=int, default=20)
    args = parser.parse_args()
    print(f"{args.stations} stations, all sending at the top of each second, for {args.seconds} s\n")
    print("| Stack | Answered | CPU per epoch | Against plain |\n|---|---|---|---|")
    plain_us = 0.0
    for name in ("plain", "relay", "tropostream"):
        with stack(name, args.stations) as (process, line):
            run = drive(process, line, args.stations, args.seconds)
        plain_us = plain_us or run.cpu_us_per_epoch
        answered = f"{len(run.latencies_s)} of {run.sent}"
        print(
            f"| {name} | {answered} | {run.cpu_us_per_epoch:.0f} µs | {plain_us / run.cpu_us_per_epoch:.1f}× |"
        )
    print(f"\nThe service's last message held {len(json.loads(run.last)['sat'])} satellites.")


if __name__ == "__main__":
    main()
