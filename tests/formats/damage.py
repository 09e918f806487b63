"""The invented files of inputs that go wrong, and a seeded way to make more."""

import random
from pathlib import Path

CASES = Path(__file__).parents[1] / "cases" / "files"

_TEXTS = [
    "0",
    "9",
    "-",
    ".",
    " ",
    ",",
    "\n",
    "\0",
    "e999",
    "nan",
    "9" * 30,
    "５",
    "²",
    "٣",
    "\\ud800",
    '"',
    "*",
]
PIECES = [b"", b"\xff", b"\x7f\xff\xff\xff", b"\xed\xa0\x80", *(text.encode() for text in _TEXTS)]


def damaged(whole, count, *, in_place=False):
    """Copies with a few pieces put in or written over, and some of them cut short."""
    chance = random.Random(1)
    for _ in range(count):
        copy = bytearray(whole)
        for _ in range(chance.randint(1, 3)):
            at, piece = chance.randrange(len(copy)), chance.choice(PIECES)
            copy[at : at + (len(piece) if in_place else chance.choice([0, 1, len(piece)]))] = piece
        yield bytes(copy[: chance.randrange(len(copy))] if chance.random() < 0.1 else copy)
