"""`tropostream schema`"""

import argparse
import json

from tropostream.formats.messages import MESSAGES, schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("message", choices=list(MESSAGES))


def main(args: argparse.Namespace) -> None:
    print(json.dumps(schema(args.message), indent=2))
