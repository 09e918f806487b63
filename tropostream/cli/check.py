"""`tropostream check`"""

import argparse
from pathlib import Path

from tropostream.service.config import StationConfig
from tropostream.service.config_load import load_config
from tropostream.service.worker import Worker

_MOST_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the TOML configuration")


def main(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    Worker(config)  # opens what `run` would: passwords and certificates. It connects to nothing.
    print(f"{args.config} is valid")
    print(f"broker    {config.mqtt.host}:{config.mqtt.port}{' over TLS' if config.mqtt.tls else ''}")
    print(f"http      {config.listen[0]}:{config.listen[1]}")
    print(f"rovers    up to {config.rovers.max}")
    print(f"stations  {len(config.stations)}")
    for station in list(config.stations.values())[:_MOST_LISTED]:
        _describe(station, config.mqtt.prefix)
    if len(config.stations) > _MOST_LISTED:
        print(f"  and {len(config.stations) - _MOST_LISTED} more")


def _describe(station: StationConfig, prefix: str) -> None:
    table, site = station.table, station.settings.site
    where = "wherever its receiver says"
    if site is not None:
        guessed = " (built-in geoid)" if table.geoid_m is None else ""
        where = f"{site.lat_deg}°, {site.lon_deg}°, {site.altitude_m:.1f} m above sea level{guessed}"
    weather = [f"{quantity} from {each.topic}" for quantity, each in table.fields.items()]
    if table.met or not weather:
        weather.insert(0, table.met or f"{prefix}/in/{table.id}/met")
    print(f"  {table.id}: {where}")
    print(f"    receiver  {table.gnss or f'{prefix}/in/{table.id}/gnss'}")
    print(f"    weather   {', '.join(weather)}")
