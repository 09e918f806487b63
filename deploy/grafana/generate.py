"""Writes the dashboards' JSON: `python -m deploy.grafana.generate`."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana import network, station

FOLDER = Path(__file__).parent / "dashboards"


def files() -> dict[str, str]:
    encoder = JSONEncoder(sort_keys=True, indent=1)
    boards = {"network.json": network.dashboard(), "station.json": station.dashboard()}
    return {name: encoder.encode(board.build()) + "\n" for name, board in boards.items()}


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text)
