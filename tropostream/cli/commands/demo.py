"""`tropostream demo`"""

import argparse
import logging

from tropostream.cli.options import number
from tropostream.service.demo.run import demo
from tropostream.service.process import run_until_stopped


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds",
        type=number(0.1, 1e7),
        metavar="N",
        help="stop after this long (default: at Ctrl-C, or after 20 s when the output is not a terminal)",
    )


def main(args: argparse.Namespace) -> None:
    logging.getLogger().setLevel(logging.ERROR)  # the view shows the rejections itself
    run_until_stopped(demo(args.seconds))
