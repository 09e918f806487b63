"""`tropostream interpolate`"""

import argparse
import csv
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from tropostream.cli import options
from tropostream.cli.problem_summary import ProblemSummary, note
from tropostream.cli.progress import ProgressBar
from tropostream.engine.network.offers import NetworkSettings
from tropostream.engine.settings import site_at
from tropostream.engine.zenith.estimate import ZenithEstimate
from tropostream.errors import InputError
from tropostream.formats.common.atomic_write import no_formula
from tropostream.formats.common.stations_csv import read_targets
from tropostream.formats.records import Position
from tropostream.formats.ztd.file import read_ztd
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import rfc3339
from tropostream.offline.interpolate import Point, interpolate, is_possible

MOST_TARGETS = 2_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, NetworkSettings()
    add("--reference", type=Path, required=True, metavar="FILE", help="GNSS zenith delays, with positions")
    add(
        "--targets",
        type=Path,
        metavar="FILE",
        help="CSV of places; without it, each reference is left out in turn",
    )
    add(
        "--neighbours", type=options.number(1, 100), default=usual.neighbours, metavar="N", help="default: 24"
    )
    add("--radius", type=options.number(1, 3000), default=usual.radius_km, metavar="KM", help="default: 600")
    options.add_date_order(parser)


def main(args: argparse.Namespace) -> None:
    problems = ProblemSummary()
    try:
        references = list(_references(args, problems))
        if not references:
            raise InputError(f"{args.reference}: holds no usable GNSS delay with a position")
        targets = references if args.targets is None else _targets(args, references, problems)
    finally:
        problems.report()
    settings = NetworkSettings(neighbours=round(args.neighbours), radius_km=args.radius)
    with ProgressBar() as bar:
        progress = partial(bar.show, "interpolating")
        estimates = interpolate(
            references, targets, settings, leave_out=args.targets is None, progress=progress
        )
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["station", "time", "lat_deg", "lon_deg", "height_m", "ztd_m", "ztd_sigma_m", "source"])
    for target, found in zip(targets, estimates, strict=True):
        place = target.site.lat_deg, target.site.lon_deg, target.site.height_m
        delay = f"{found.zhd_m + found.zwd_m:.4f}", f"{found.ztd_sigma_m:.4f}", found.source
        writer.writerow(
            [no_formula(target.station), rfc3339(target.time), *(round(v, 8) for v in place), *delay]
        )
    if alone := sum(found.source != "network" for found in estimates):
        note(f"{alone} targets have no near reference from the 3 hours before, and get climatology")
    _score(
        "leaving each reference out" if args.targets is None else "against the targets' own",
        targets,
        estimates,
    )


def _site(position: Position | None, name: str, problems: ProblemSummary) -> Site | None:
    try:
        if position is None:
            raise ValueError("it has no position")
        return site_at(position)
    except ValueError as error:
        problems.count("bad_position", f"{name[:40]!r}: {error}")
        return None


def _references(args: argparse.Namespace, problems: ProblemSummary) -> Iterator[Point]:
    for delay in read_ztd(args.reference, date_order=args.date_order, on_fault=problems.file_fault):
        if site := _site(delay.position, delay.station or "", problems):
            name = delay.station or f"{site.lat_deg},{site.lon_deg}"
            if is_possible(point := Point(name, site, delay.time, delay.ztd_m, delay.sigma_m)):
                yield point
            else:
                problems.count(
                    "impossible delay", f"{name[:40]!r} at {rfc3339(delay.time)}: {delay.ztd_m:g} m"
                )


def _targets(args: argparse.Namespace, references: list[Point], problems: ProblemSummary) -> list[Point]:
    """A target with no time is wanted at each of the references' times."""
    every_time, targets = sorted({point.time for point in references}), []
    for name, position, time, ztd_m in read_targets(args.targets, args.date_order, problems.file_fault):
        if site := _site(position, name, problems):
            targets += (
                [Point(name, site, t) for t in every_time]
                if time is None
                else [Point(name, site, time, ztd_m)]
            )
        if len(targets) > MOST_TARGETS:
            raise InputError(f"{args.targets}: asks for more than {MOST_TARGETS:,} delays: split it")
    if not targets:
        raise InputError(f"{args.targets}: no row under the header gives a place")
    return targets


def _score(how: str, targets: list[Point], estimates: list[ZenithEstimate]) -> None:
    pairs = [(t.ztd_m, e) for t, e in zip(targets, estimates, strict=True) if is_possible(t)]
    if pairs:
        error_mm = 1000 * np.array([found.zhd_m + found.zwd_m - (known or 0.0) for known, found in pairs])
        covered = np.mean(np.abs(error_mm) <= [2000 * found.ztd_sigma_m for _, found in pairs])
        rmse_mm = np.sqrt(np.mean(error_mm**2))
        note(
            f"{how}: {len(pairs)} delays, bias {error_mm.mean():+.1f} mm, RMSE {rmse_mm:.1f} mm, "
            f"{100 * covered:.1f} % in 2σ"
        )
