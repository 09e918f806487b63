"""The public grids, and those that the reference files' recipes invent."""

import csv
import gzip

import numpy as np
import pytest
import scipy.io

from tropostream.atmosphere.catalogue import Grids


@pytest.fixture(scope="session")
def table(data):
    """Reads a reference file, whose head names the program that made it."""

    def read(name):
        lines = (data / "reference" / f"{name}.csv").read_text().splitlines()
        return list(csv.DictReader(line for line in lines if not line.startswith("#")))

    return read


@pytest.fixture(scope="session")
def reference(table):
    def read(name):
        rows = table(name)
        assert len(rows) > 100
        return [{key: float(value) for key, value in row.items()} for row in rows]

    return read


@pytest.fixture(scope="session")
def grids(data, table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grids")
    write_gtrop(folder / "coefficient.mat", table("gtrop_synthetic_grid_recipe"))
    write_hgpt2(folder, table("hgpt2_synthetic_grid_recipe"))
    public = {"gpt2w": data / "grids/gpt2_5w.grd", "gpt3": data / "grids/gpt3_5.grd"}
    yield Grids(public | {"gtrop": folder / "coefficient.mat", "hgpt2": folder})
    for path in folder.iterdir():
        path.unlink()


@pytest.fixture
def gpt3_one_degree(data, tmp_path):
    """GPT2w's 1° grid with zero gradients added, gzipped, as Windows would save it."""
    lines = gzip.decompress((data / "grids/gpt2_1w.grd.gz").read_bytes()).splitlines()
    path = tmp_path / "gpt3_1.grd.gz"
    path.write_bytes(gzip.compress(b"".join(line + b" 0" * 20 + b"\r\n" for line in lines) + b"\r\n", 1))
    return Grids({"gpt3": path})


def write_gtrop(path, recipe):
    base, amp = np.array([(row["base"], row["amp"]) for row in recipe], dtype=float).T
    i, j, k = np.ogrid[:181, :361, :37]
    j = j % 360
    scipy.io.savemat(path, {"coefficient": base + amp * ((7 * i + 13 * j + 29 * k + i * j) % 101 / 50 - 1)})


def write_hgpt2(folder, recipe):
    """Sparse files, holding only the hours 0, 1, 13 and 23."""
    j, i = np.ogrid[:1440, :721]
    pattern = (7 * i + 13 * j + i * j) % 101
    for name in {row["file"] for row in recipe}:
        planes = [row for row in recipe if row["file"] == name]
        block = pattern.size * sum(np.dtype(row["type"]).itemsize for row in planes)
        with (folder / name).open("wb") as file:
            for hour in [0] if name == "tm_grid.bin" else [0, 1, 13, 23]:
                file.seek(hour * block)
                for row in planes:
                    q = (np.arange(101) + 29 * int(row["k"]) + 17 * hour) % 101 - 50
                    values = float(row["base"]) + float(row["amp"]) * q / 50
                    values.astype(np.dtype(row["type"]).newbyteorder("<"))[pattern].tofile(file)
