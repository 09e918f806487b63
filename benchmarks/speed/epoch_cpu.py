"""CPU per 40-satellite epoch through Mosquitto: the service, the plain stack and a bare relay."""

import argparse
import json
from contextlib import ExitStack

from benchmarks.speed.load import Run, drive, stack

STACKS = "plain", "relay", "tropostream"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=400)
    parser.add_argument("--seconds", type=int, default=5, help="of each round")
    parser.add_argument(
        "--rounds", type=int, default=3, help="the stacks take turns, as machines' speed drifts"
    )
    args = parser.parse_args()
    runs: dict[str, list[Run]] = {name: [] for name in STACKS}
    with ExitStack() as running:
        stacks = {name: running.enter_context(stack(name, args.stations)) for name in STACKS}
        for _ in range(args.rounds):
            for name in STACKS:
                runs[name].append(drive(*stacks[name], args.stations, args.seconds, warm_s=3))
    satellites = len(json.loads(runs["tropostream"][-1].last)["sat"])
    print(f"{args.stations} stations sending at once; 40 satellites in, about {satellites} above the mask\n")
    print("| Stack | Answered | CPU per epoch | Against plain |\n|---|---|---|---|")
    answered = {name: sum(len(run.latencies_s) for run in runs[name]) for name in STACKS}
    cpu_us = {name: 1e6 * sum(run.cpu_s for run in runs[name]) / answered[name] for name in STACKS}
    for name in STACKS:
        share = f"{answered[name]} of {sum(run.sent for run in runs[name])}"
        print(f"| {name} | {share} | {cpu_us[name]:.0f} µs | {cpu_us['plain'] / cpu_us[name]:.1f}× |")


if __name__ == "__main__":
    main()
