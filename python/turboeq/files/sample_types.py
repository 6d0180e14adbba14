"""How samples are laid out in bytes: SigMF's datatypes, and the header of a WAV file."""

import re
import struct
from typing import Any, NamedTuple

import numpy as np

from ..conventions import Array, kernels

_ALIASES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "complex": "cf32",
    "fc64": "cf64",
    "cs32": "ci32",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
}


class SampleType:
    """A SigMF datatype, such as cf32_le or cu8. Integers are scaled to a full range of -1 to 1."""

    def __init__(self, name: Any) -> None:
        text = str(name).strip().lower()
        found = re.fullmatch(
            r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", _ALIASES.get(text, text)
        )
        if not found:
            raise ValueError(f"{name!r} is not a sample type such as cf32, ci16, ci8 or cu8")
        self._parts = 2 if found[1] == "c" else 1
        self.is_real = self._parts == 1
        self._dtype = np.dtype(
            f"{'>' if found[3] == 'b' else '<'}{found[2][0]}{int(found[2][1:]) // 8}"
        )
        self.size = self._parts * self._dtype.itemsize

    def convert(self, data: bytes) -> Array:
        stored = np.frombuffer(data, self._dtype, len(data) // self.size * self._parts)
        # VOLK converts neither unsigned integers nor the other byte order.
        if self._dtype.kind == "i" and self._dtype.isnative:
            values = kernels.integers_to_floats(stored.view(np.uint8), self._dtype.itemsize)
        else:
            with np.errstate(all="ignore"):
                values = stored.astype(np.float32)
            if self._dtype.kind != "f":
                half = 2.0 ** (8 * self._dtype.itemsize - 1)
                values -= half - 0.5 if self._dtype.kind == "u" else 0
                values /= half
        return values.view(np.complex64) if self._parts == 2 else values.astype(np.complex64)


class _Audio24(SampleType):
    """Integers of three bytes, which sound programs write and SigMF does not have."""

    def __init__(self, channels: int) -> None:
        super().__init__("ci32" if channels == 2 else "ri32")
        self._wide = SampleType("ci32" if channels == 2 else "ri32")
        self.size = 3 * channels

    def convert(self, data: bytes) -> Array:
        triples = np.frombuffer(data, np.uint8, len(data) // self.size * self.size).reshape(-1, 3)
        return self._wide.convert(np.pad(triples, ((0, 0), (1, 0))).tobytes())


class WavLayout(NamedTuple):
    sample_type: SampleType
    sample_rate: int
    #: Pairs of I and Q, or 1 for audio.
    channels: int
    #: Where the samples start, and their bytes if the header says.
    start: int
    size: int | None


def wav_layout(head: bytes, audio: bool, several: bool = False) -> WavLayout | None:
    """From a file's first bytes, or None if they hold no whole WAV header. It takes one channel
    only if `audio` is welcome, and more than I and Q only if `several` pairs are."""
    # SDR programs often leave the sizes unset, which stock WAV readers refuse.
    at, form = 12, b""
    while head[:4] in (b"RIFF", b"RF64") and at + 8 <= len(head):
        name, size = struct.unpack_from("<4sI", head, at)
        at += 8
        if name == b"data" and len(form) >= 16:
            encoding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", form)
            encoding = form[24] if encoding == 0xFFFE and len(form) > 24 else encoding
            pairs = channels // 2 if several and channels > 2 and channels % 2 == 0 else 1
            channels //= pairs
            if (
                channels not in (2, 2 - audio)
                or encoding not in (1, 3)
                or (bits == 24 and not audio)
            ):
                raise ValueError(
                    f"it has {channels} channels of {bits} bits, but I/Q needs 2 of 8, 16 or 32"
                    + (", and audio 1. Neither may be compressed" if audio else "")
                )
            kind = "f" if encoding == 3 else "u" if bits == 8 else "i"
            named = f"{'c' if channels == 2 else 'r'}{kind}{bits}"
            sample_type = _Audio24(channels) if bits == 24 else SampleType(named)
            return WavLayout(
                sample_type, rate, pairs, at, None if size in (0, 0xFFFFFFFF) else size
            )
        form = head[at : at + size] if name == b"fmt " else form
        at += size + size % 2
    return None
