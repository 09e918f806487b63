"""Where the public data files are. docs/reference/test-data.md lists them."""

import os
from pathlib import Path

DATA = (Path(__file__).parents[2] / os.environ.get("TROPOSTREAM_TEST_DATA", "../shared/data")).resolve()
NOT_FOUND = "public test data not found: set TROPOSTREAM_TEST_DATA (see docs/reference/test-data.md)"


def data_or_exit() -> Path:
    """The data folder, for a benchmark. A test takes the `data` fixture, which skips instead."""
    if not DATA.is_dir():
        raise SystemExit(NOT_FOUND)
    return DATA
