"""The transport layer of RTCM 10403: fields packed into a frame, with its CRC-24Q."""

from collections.abc import Iterable

Field = tuple[int, int]
"""The bits to send, and how many they are."""

_PREAMBLE = b"\xd3"
_LONGEST_BYTES = 1023
_GENERATOR = 0x1864CFB


def unsigned(value: float, width: int) -> Field:
    """The nearest whole number. Raises ValueError if it does not fit."""
    if not 0 <= (whole := round(value)) < 1 << width:
        raise ValueError(f"{value} does not fit {width} unsigned bits")
    return whole, width


def signed(value: float, width: int) -> Field:
    """The nearest whole number, in two's complement. Raises ValueError if it does not fit."""
    if not -(1 << width - 1) <= (whole := round(value)) < 1 << width - 1:
        raise ValueError(f"{value} does not fit {width} signed bits")
    return whole % (1 << width), width


def frame(fields: Iterable[Field]) -> bytes:
    packed = count = 0
    for value, width in fields:
        packed, count = packed << width | value, count + width
    size = (count + 7) // 8
    if size > _LONGEST_BYTES:
        raise ValueError(f"{size} bytes do not fit a frame")
    body = _PREAMBLE + size.to_bytes(2) + (packed << 8 * size - count).to_bytes(size)
    crc = 0
    for byte in body:
        crc = (crc & 0xFFFF) << 8 ^ _REMAINDERS[crc >> 16 ^ byte]
    return body + crc.to_bytes(3)


def _remainder(byte: int) -> int:
    """What is left of the byte and 24 zeros after long division by the generator."""
    left = byte << 24
    while left >> 24:
        left ^= _GENERATOR << left.bit_length() - 25
    return left


_REMAINDERS = [_remainder(byte) for byte in range(256)]
