"""Packets of bytes in a stream of frames, version 1. docs/formats.md describes it."""

import struct
import zlib

import numpy as np

from ...codes.crc import CrcCode
from ...conventions import Array, kernels
from ...link import Link

MAX_PACKET = 65_535
#: Each frame starts with two bits that say what it is. A later version may use 1, 1.
_IDLE, _FIRST, _MORE = (0, 0), (0, 1), (1, 0)
_KIND_BITS = 2
_LENGTH, _CHECK = struct.Struct(">H"), struct.Struct(">I")
_WHITENING_SEED, _IDLE_SEED = 4, 5 << 32


def _room(link: Link) -> int:
    """The bits of a packet that one frame holds."""
    if not isinstance(link.code, CrcCode) or link.code.k < _KIND_BITS + 8 * _LENGTH.size:
        raise ValueError("packets need a link with a crc, and frames of 18 bits or more besides")
    return link.code.k - _KIND_BITS


def _whitened(bits: Array) -> Array:
    return bits ^ kernels.random_bits(len(bits), _WHITENING_SEED)


def packet_frames(link: Link, payload: bytes) -> Array:
    """The (frames, k) bits that carry a packet."""
    room = _room(link)
    if len(payload) > MAX_PACKET:
        raise ValueError(f"a packet has at most {MAX_PACKET:,} bytes, not {len(payload):,}")
    data = _LENGTH.pack(len(payload)) + payload
    bits = np.unpackbits(np.frombuffer(data + _CHECK.pack(zlib.crc32(data)), np.uint8))
    rows = _whitened(np.pad(bits, (0, -len(bits) % room))).reshape(-1, room)
    return np.hstack([np.array([_FIRST] + [_MORE] * (len(rows) - 1), np.uint8), rows])


def idle_frames(link: Link, count: int, first: int) -> Array:
    """(count, k) bits that carry nothing. They differ with `first`, the first one's number in the
    stream, since frames that repeated could pass for pilots."""
    seeds = _IDLE_SEED + first + np.arange(count)
    bits = np.array([kernels.random_bits(link.code.k, seed) for seed in seeds.tolist()], np.uint8)
    bits = bits.reshape(count, link.code.k)
    bits[:, :_KIND_BITS] = _IDLE[: link.code.k]
    return bits


class PacketReader:
    """Puts packets together again. One with a frame missing is left out."""

    def __init__(self, link: Link) -> None:
        self._room = _room(link)
        self._rows: list[Array] = []
        self._bytes = 0

    def interrupt(self) -> None:
        """Frames are missing here."""
        self._rows = []

    def read(self, bits: Array, ok: Array) -> list[bytes]:
        """Takes the next (frames, k) bits and whether each is right. Returns the packets ended."""
        packets = []
        for kind, row, right in zip(
            bits[:, :_KIND_BITS].tolist(), bits[:, _KIND_BITS:], ok, strict=True
        ):
            if right and tuple(kind) == _FIRST:
                head = np.packbits(_whitened(row[: 8 * _LENGTH.size])).tobytes()
                self._rows, self._bytes = (
                    [row],
                    _LENGTH.size + _LENGTH.unpack(head)[0] + _CHECK.size,
                )
            elif right and tuple(kind) == _MORE and self._rows:
                self._rows.append(row)
            else:
                self._rows = []
            if self._rows and len(self._rows) * self._room >= 8 * self._bytes:
                data = np.packbits(
                    _whitened(np.concatenate(self._rows)[: 8 * self._bytes])
                ).tobytes()
                body, self._rows = data[: -_CHECK.size], []
                if data[-_CHECK.size :] == _CHECK.pack(zlib.crc32(body)):
                    packets.append(body[_LENGTH.size :])
        return packets
