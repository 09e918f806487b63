"""`tropostream replay`"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from tropostream.atmosphere.catalogue import choose
from tropostream.cli import options
from tropostream.cli.tally import Tally, note
from tropostream.engine.core import Engine, Output
from tropostream.engine.ephemerides import EphemerisStore
from tropostream.engine.settings import Settings, check_sensor_height
from tropostream.errors import ConfigError
from tropostream.formats.messages import MESSAGES, encode
from tropostream.formats.receiver import Receiver
from tropostream.formats.receiver_file import read_receiver
from tropostream.formats.rinex_met import MetHeader
from tropostream.formats.rinex_nav import read_navigation
from tropostream.formats.weather_file import read_weather
from tropostream.geodesy.times import DAY_S, rfc3339
from tropostream.offline.replay import Timed, in_time_order, replay_receiver, replay_weather
from tropostream.service.config_load import load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--gnss", type=Path, metavar="FILE", help="a receiver's log, or JSON skies")
    add("--met", type=Path, metavar="FILE", help="weather: CSV, JSON lines, a sensor capture or RINEX MET")
    add(
        "--nav",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="RINEX navigation; may be repeated",
    )
    add("--emit", choices=list(MESSAGES), help="default: slant with --gnss, else zenith")
    options.add_site(parser, required=False)
    add("--sensor-height", type=options.number(), metavar="M", help="the barometer's ellipsoidal height")
    add("--mask", type=options.number(1, 90), metavar="DEG", help="elevation mask (default: 3)")
    add("--rounding", choices=["auto", "round", "truncate"], help="how the receiver makes whole degrees")
    options.add_model(parser)
    add("--config", type=Path, metavar="FILE", help="take the settings from this service configuration")
    add("--station", metavar="ID", help="names the output, and picks from --config and from a CSV of several")
    add("--date", type=options.moment, metavar="DAY", help="the first epoch's day, for a log with no dates")
    add("--start", type=options.moment, metavar="TIME", help="the time of the first reading, if it has none")
    add(
        "--met-interval",
        type=options.number(0.001, DAY_S),
        default=60.0,
        metavar="SECONDS",
        help="between readings that have no time (default: 60)",
    )
    options.add_date_order(parser)


def main(args: argparse.Namespace) -> None:
    if args.gnss is None and args.met is None:
        raise ConfigError("give --gnss FILE, --met FILE, or both")
    if args.gnss is None and args.emit == "slant":
        raise ConfigError("--emit slant needs satellites: give --gnss FILE")
    name = args.emit or ("slant" if args.gnss else "zenith")
    tally, count = Tally(), 0
    try:
        for output in _outputs(args, tally):
            if isinstance(output.message, MESSAGES[name]):
                sys.stdout.buffer.write(encode(output.message) + b"\n")
                count += 1
    finally:
        tally.report()
    if not count:
        note(f"these files give no {name} message")


def _outputs(args: argparse.Namespace, tally: Tally) -> Iterator[Output]:
    station_id, settings = _settings(args)
    engine = Engine(tally, EphemerisStore(keep=None))
    station = engine.add(station_id, settings)
    for path in args.nav:
        for ephemeris in read_navigation(path, tally.file_fault):
            engine.ephemerides.add(ephemeris)
    weather = _weather(args, settings, tally)
    if args.gnss is None:
        if settings.site is None:
            raise ConfigError("weather alone gives no position: add --site=LAT,LON,HEIGHT")
        return replay_weather(engine, station, weather(round(time.time())))
    noon = None if args.date is None else args.date - args.date % DAY_S + DAY_S / 2
    records = read_receiver(args.gnss, Receiver(settings.sky.max_age_s, noon, weeks=engine.ephemerides.weeks))
    return replay_receiver(engine, station, records, weather)


def _settings(args: argparse.Namespace) -> tuple[str, Settings]:
    station_id, settings = args.station or "replay", Settings()
    grids = options.grids_of(args)
    if args.config:
        config = load_config(args.config, grids.paths)
        grids = config.grids
        if args.station is None and len(config.stations) == 1:
            [station_id] = config.stations
        if station_id in config.stations:
            settings = config.stations[station_id].settings
        else:
            note(f"{args.config} has no station {station_id!r}, so the settings for rovers apply")
            settings = config.rover_settings
    model = choose(options.model_settings(args, settings.model.settings), grids)
    if args.met is not None and not model.uses_sensors:
        note(f"{model.source} takes the place of the weather in {args.met}, which is checked but not used")
    settings = replace(settings, model=model)
    if site := options.site_of(args):
        settings = replace(settings, site=site)
    if args.sensor_height is not None:
        settings = replace(settings, sensor_height_m=args.sensor_height)
    sky = {"elevation_mask_deg": args.mask, "rounding": args.rounding}
    settings = replace(settings, sky=replace(settings.sky, **{k: v for k, v in sky.items() if v is not None}))
    try:
        check_sensor_height(settings.site, settings.sensor_height_m)
    except ValueError as error:
        raise ConfigError(f"--sensor-height: {error}") from None
    return station_id, settings


def _weather(args: argparse.Namespace, settings: Settings, tally: Tally) -> Callable[[float], list[Timed]]:
    """Reads the file now. The result takes the time to start from, should the readings have none."""

    def on_header(header: MetHeader) -> None:
        if header.sensor_height_m is not None and settings.sensor_height_m is None:
            note(f"to use the barometer height in {args.met}, add --sensor-height {header.sensor_height_m}")

    readings = []
    if args.met is not None:
        order, pick = args.date_order, args.station
        readings = list(
            read_weather(
                args.met, date_order=order, station=pick, on_fault=tally.file_fault, on_header=on_header
            )
        )

    def timed(default: float) -> list[Timed]:
        def start() -> float:
            if args.start is not None:
                return float(args.start)
            note(
                f"{args.met} has no times: taking {rfc3339(default)} onwards; see --start and --met-interval"
            )
            return default

        return in_time_order(readings, start, args.met_interval)

    return timed
