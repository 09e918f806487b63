"""Which worker serves an id."""

from hashlib import blake2b

from msgspec import Struct

MOST_SHARDS = 1024


class Shard(Struct, frozen=True):
    index: int = 0
    count: int = 1

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def owns(self, name: str) -> bool:
        return self.count == 1 or owner(name, self.count) == self.index


def owner(name: str, count: int) -> int:
    """Lamping and Veach's jump hash: one more shard takes an even share from each, and nothing else moves.

    Workers of different releases must agree, so this may never change.
    """
    key, shard, jump = int.from_bytes(blake2b(name.encode(), digest_size=8).digest()), 0, 0
    while jump < count:
        shard, key = jump, (key * 2862933555777941757 + 1) % 2**64
        jump = ((shard + 1) << 31) // ((key >> 33) + 1)
    return shard
