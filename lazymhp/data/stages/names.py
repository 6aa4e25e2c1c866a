"""Cleaning names as they are read, and keeping apart sequences that are named after different files."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import name_buffers
from ..reading.rows import Reading
from ..text.strings import joined, repeated

_INVISIBLE = r"\x{a0}\x{2009}\x{200b}\x{202f}\x{3000}"


def without_invisible_spaces(names: pa.Array) -> pa.Array:
    """Strip no-break and zero-width spaces from both ends of each name. Pasting leaves them there."""
    text, offsets = name_buffers(names)
    if text[offsets[0] : offsets[-1]].max(initial=0) < 0xC2:
        return names
    return pc.replace_substring_regex(
        names, f"^ *[{_INVISIBLE}][ {_INVISIBLE}]*|[ {_INVISIBLE}]*[{_INVISIBLE}] *$", ""
    )


class Origins:
    """The files that sequences are named after, each with a digest of its times."""

    def __init__(self) -> None:
        self.digests: dict[str, int] = {}

    def make_distinct(self, reading: Reading) -> None:
        """Add primes to the input's name until no earlier input's sequences are named after it."""
        while reading.name in self.digests:
            reading.name += "'"

    def observe(self, reading: Reading, times: np.ndarray) -> None:
        """Add times to the input's digest, a sum that does not depend on their order."""
        digest = int((times.view(np.uint64) % np.uint64(2**31 - 1)).sum())
        self.digests[reading.name] = (self.digests.get(reading.name, 0) + digest) % 2**32

    def kept_apart(self, reading: Reading, sequences: pa.Array) -> pa.Array:
        """Prefix an event table's name to its sequences, where they are named after a clashing file.

        Two files clash if they have the same name and different digests.
        """
        for name, digest in reading.origins.items():
            if self.digests.setdefault(name, digest) != digest:
                self.digests[f"{reading.name}/{name}"] = digest
                renamed = joined(repeated(reading.name, len(sequences)), "/", sequences)
                sequences = pc.if_else(pc.starts_with(sequences, f"{name}:"), renamed, sequences)
        return sequences
