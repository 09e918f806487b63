"""Fields of an RTCM 3 frame, read once and rewritten for many recipients at a time."""

import numpy as np
from numpy.typing import NDArray

from tropostream.formats.rtcm.checksums import crc24q_rows

Bits = NDArray[np.uint8]
Numbers = NDArray[np.int64]

PAYLOAD = 24  # bits before the message


def unpack(frame: bytes) -> Bits:
    """A frame as an array of bits, without its CRC."""
    return np.unpackbits(np.frombuffer(frame[:-3], np.uint8))


def field_at(starts: Numbers, width: int) -> Numbers:
    """The bit positions of a field that starts at each of `starts`."""
    return starts[:, None] + np.arange(width)


def read(bits: Bits, where: Numbers, *, signed: bool = False) -> Numbers:
    """The integer in each field that `field_at` located. Raises IndexError if the frame is too short."""
    width = where.shape[1]
    values: Numbers = bits[where] @ (1 << np.arange(width - 1, -1, -1))
    return values - (values >> (width - 1) << width) if signed else values


def write(rows: Bits, where: Numbers, values: Numbers) -> None:
    """Stores `values` in fields of up to 32 bits. `rows` and `values` have a row for each recipient."""
    words = values.astype(">u4", order="C").view(np.uint8).reshape(*values.shape, 4)
    bits = np.unpackbits(words.ravel()).reshape(*values.shape, 32)[..., -where.shape[1] :]
    if where.size and where[-1, -1] - where[0, 0] + 1 == where.size:  # end to end, as in an MSM: far quicker
        rows[:, where[0, 0] : where[-1, -1] + 1] = bits.reshape(len(rows), -1)
    else:
        rows[:, where] = bits


def seal(rows: Bits) -> list[bytes]:
    """Whole frames, with their lengths and CRCs."""
    frames = np.packbits(rows, axis=1)
    size = frames.shape[1] - 3
    frames[:, 1], frames[:, 2] = size >> 8, size & 255
    crcs = crc24q_rows(frames).astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:]
    return [row.tobytes() for row in np.hstack([frames, crcs])]
