"""`tropostream replay`"""

import argparse
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from tropostream.cli import inputs, options
from tropostream.cli.problem_summary import ProblemSummary, note
from tropostream.engine.engine import Engine, Output
from tropostream.errors import ConfigError
from tropostream.formats.messages import MESSAGES
from tropostream.formats.receiver.log_file import read_receiver
from tropostream.formats.receiver.stream import Receiver
from tropostream.geodesy.times import DAY_S
from tropostream.offline.archive import ReplayArchive
from tropostream.offline.replay import replay_receiver, replay_weather


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--gnss", type=Path, metavar="FILE", help="a receiver's log, or JSON skies")
    add("--emit", choices=list(MESSAGES), help="default: slant with --gnss, else zenith")
    add("--archive", type=Path, metavar="DIR", help="also write daily RINEX MET and SINEX_TRO files there")
    inputs.add_sources(parser)
    add("--mask", type=options.number(1, 90), metavar="DEG", help="elevation mask (default: 3)")
    add("--rounding", choices=["auto", "round", "truncate"], help="how the receiver makes whole degrees")
    add("--date", type=options.moment, metavar="DAY", help="the first epoch's day, for a log with no dates")


def main(args: argparse.Namespace) -> None:
    if args.gnss is None and args.met is None and args.ztd is None:
        raise ConfigError("give --gnss FILE, --met FILE or --ztd FILE")
    if args.gnss is None and args.emit == "slant":
        raise ConfigError("--emit slant needs satellites: give --gnss FILE")
    name = args.emit or ("slant" if args.gnss else "zenith")
    problems, count = ProblemSummary(), 0
    try:
        with closing(_archived(args.archive, _outputs(args, problems))) as outputs:
            for output in outputs:
                if (output.zenith is None) == (name == "slant"):
                    sys.stdout.buffer.write(output.payload + b"\n")
                    count += 1
    finally:
        problems.report()
    if not count:
        note(f"these files give no {name} message")


def _archived(folder: Path | None, outputs: Iterator[Output]) -> Generator[Output, None, None]:
    if folder is None:
        yield from outputs
        return
    archive = ReplayArchive(folder)
    yield from archive.passing(outputs)
    skipped = f"; {archive.skipped} left out, being no later than those already there"
    note(f"{folder}: {archive.written} rows archived{skipped if archive.skipped else ''}")


def _outputs(args: argparse.Namespace, problems: ProblemSummary) -> Iterator[Output]:
    station_id, settings = inputs.calibrated_station(args)
    sky = {"elevation_mask_deg": args.mask, "rounding": args.rounding}
    settings = replace(settings, sky=replace(settings.sky, **{k: v for k, v in sky.items() if v is not None}))
    engine = Engine(problems, inputs.ephemerides(args, problems))
    station = engine.add(station_id, settings)
    inputs.add_profiles(args, station, problems)
    arrivals = inputs.arrivals(args, settings, problems)
    if args.gnss is None:
        if settings.site is None:
            raise ConfigError("weather alone gives no position: add --site=LAT,LON,HEIGHT")
        return replay_weather(engine, station, arrivals(round(time.time())))
    noon = None if args.date is None else args.date - args.date % DAY_S + DAY_S / 2
    records = read_receiver(args.gnss, Receiver(settings.sky.max_age_s, noon, weeks=engine.ephemerides.weeks))
    return replay_receiver(engine, station, records, arrivals)
