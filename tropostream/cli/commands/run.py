"""`tropostream run`"""

import argparse
import logging
import re
import signal
from pathlib import Path

from tropostream.service.config.load import load_config
from tropostream.service.config.shard import MOST_SHARDS, Shard
from tropostream.service.process import log_to_stderr, run_until_stopped
from tropostream.service.worker import Worker


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the TOML configuration")
    parser.add_argument(
        "--shard", type=_shard, default=Shard(), metavar="I/N", help="serve share I of N, counting from 0"
    )


def _shard(text: str) -> Shard:
    match = re.fullmatch(r"(\d{1,4})/(\d{1,4})", text)
    if not (match and int(match[1]) < int(match[2]) <= MOST_SHARDS):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N with I below N: two workers are 0/2 and 1/2")
    return Shard(int(match[1]), int(match[2]))


def main(args: argparse.Namespace) -> None:
    log_to_stderr()
    log = logging.getLogger("tropostream")
    log.setLevel(logging.INFO)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    worker = Worker(load_config(args.config), args.shard, lambda: load_config(args.config))
    run_until_stopped(worker.run(), worker.reload_wanted.set)
    log.info("stopped")
