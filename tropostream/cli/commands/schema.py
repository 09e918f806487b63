"""`tropostream schema`"""

import argparse
import json

from tropostream.engine.zenith.chain import SOURCES
from tropostream.formats.messages import MESSAGES, schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("message", choices=list(MESSAGES))


def main(args: argparse.Namespace) -> None:
    print(json.dumps(schema(args.message, SOURCES), indent=2))
