"""A file as packets. Each says which file it is of, so any subset, in any order, is of use."""

import hashlib
import itertools
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ... import checks
from ...files.documents import read_stored, write_stored
from ...files.text import blaming

#: A mark with the version, the start of the file's SHA-256, its size, and the piece's offset.
_FIELDS = struct.Struct(">4s12sQQ")
_MARK = b"TQF\x01"
OVERHEAD = _FIELDS.size


def _digest(file: BinaryIO) -> bytes:
    file.seek(0)
    return hashlib.file_digest(file, "sha256").digest()[:12]  # type: ignore


def file_packets(path: Path, packet_bytes: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        digest, size, piece = _digest(file), file.tell(), packet_bytes - OVERHEAD
        file.seek(0)
        for offset in range(0, max(size, 1), piece):
            yield _FIELDS.pack(_MARK, digest, size, offset) + file.read(min(piece, size - offset))


class FileAssembler:
    """Collects the first file that it hears of, if that is at most `max_size` bytes.

    Pieces go to OUTPUT.partial, and OUTPUT appears only once whole and checked. OUTPUT.partial.json
    lists the pieces, so that a later run goes on from there.
    """

    def __init__(self, output: Path, max_size: int) -> None:
        self._output, self._max_size = output, max_size
        self.partial = output.with_name(output.name + ".partial")
        self._record = output.with_name(output.name + ".partial.json")
        if output.exists() and not output.is_file():
            raise ValueError(f"{output} is not a regular file")
        self.size: int | None = None
        self._digest = b""
        #: Where each run of received bytes ends, by where it starts.
        self._ends: dict[int, int] = {}
        self.held = 0
        self.complete = False
        #: Why packets were set aside.
        self.problems: set[str] = set()
        self._resumed = self._record.exists() and self.partial.exists()
        if self._resumed:
            self._resume()
        self._file = self.partial.open("r+b" if self._resumed else "w+b")

    def _resume(self) -> None:
        stored = read_stored(self._record, "partial-file")
        with blaming(self._record):
            try:
                self._digest = bytes.fromhex(stored["digest"])
                self.size = checks.integer("size", stored["size"])
                self._ends = {
                    checks.integer("start", a): checks.integer("end", b, a, self.size)
                    for a, b in stored["held"]
                }
            except (KeyError, TypeError) as error:
                raise ValueError(f"it is damaged: {error!r}") from None
        self.held = self.size - sum(end - start for start, end in self.gaps())

    def add(self, packet: bytes) -> None:
        if self.complete:
            return
        if len(packet) < OVERHEAD or not packet.startswith(_MARK):
            self.problems.add("some packets were not parts of a file")
            return
        _, digest, size, offset = _FIELDS.unpack_from(packet)
        data = packet[OVERHEAD:]
        if size > self._max_size or offset + len(data) > size:
            self.problems.add(
                f"a file of {size:,} bytes was refused: it is over --max-size, or its packet is "
                f"malformed"
            )
            return
        if self.size is None:
            self._digest, self.size = digest, size
        if (digest, size) != (self._digest, self.size):
            advice = f": delete {self.partial} to receive that instead" if self._resumed else ""
            self.problems.add(f"packets of another file were left out{advice}")
            return
        if self._ends.get(offset, -1) < offset + len(data):
            self._file.seek(offset)
            self._file.write(data)
            self._ends[offset] = offset + len(data)
            self.held += len(data)
            if self.held >= size:
                self._check()

    def _check(self) -> None:
        assert self.size is not None
        self.held = self.size - sum(end - start for start, end in self.gaps())
        if self.held < self.size:
            return
        self._file.flush()
        self.complete = _digest(self._file) == self._digest
        if not self.complete:
            self.problems.add(
                "all parts had arrived but the file's checksum was wrong, so they were discarded"
            )
            self._ends, self.held = {}, 0

    def gaps(self) -> list[tuple[int, int]]:
        """The (start, end) of each run of missing bytes."""
        found, reached = [], 0
        for start, end in [*sorted(self._ends.items()), (self.size or 0, 0)]:
            if start > reached:
                found.append((reached, start))
            reached = max(reached, end)
        return found

    def close(self) -> None:
        self._file.close()
        if self.complete:
            self.partial.replace(self._output)
            self._record.unlink(missing_ok=True)
        elif self.size is None:
            self.partial.unlink()
        else:
            edges = [0, *itertools.chain(*self.gaps()), self.size]
            held = [
                [start, end]
                for start, end in zip(edges[::2], edges[1::2], strict=True)
                if end > start
            ]
            write_stored(
                self._record,
                "partial-file",
                {"digest": self._digest.hex(), "size": self.size, "held": held},
            )
