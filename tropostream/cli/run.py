"""`tropostream run`"""

import argparse
import logging
import time
from pathlib import Path

from tropostream.service.config_load import load_config
from tropostream.service.process import run_until_stopped
from tropostream.service.worker import Worker


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the TOML configuration")


def main(args: argparse.Namespace) -> None:
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ", force=True
    )
    log = logging.getLogger("tropostream")
    log.setLevel(logging.INFO)
    run_until_stopped(Worker(load_config(args.config)).run())
    log.info("stopped")
