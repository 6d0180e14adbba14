"""MP3, Opus, Vorbis and FLAC files, through libsndfile, which GNU Radio depends on.

It is called directly because Debian 12's `soundfile` cannot set a bit rate.
"""

import contextlib
import ctypes
import os
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..conventions import Array

SUFFIXES = (".mp3", ".opus", ".ogg", ".oga", ".flac")
#: From sndfile.h.
_FORMATS = {".mp3": 0x230082, ".opus": 0x200064}
_READ, _WRITE, _SET_LEVEL, _SET_BIT_RATE_MODE, _CONSTANT = 0x10, 0x20, 0x1301, 0x1305, 0
#: For one channel at 32 kHz or more: the bits a second at compression levels 0 and 1.
_BIT_RATES = {".mp3": (320e3, 32e3), ".opus": (256e3, 6e3)}
_CHUNK = 1 << 16


class _Info(ctypes.Structure):
    _fields_ = [("frames", ctypes.c_int64)] + [
        (name, ctypes.c_int) for name in ("rate", "channels", "format", "sections", "seekable")
    ]


@contextlib.contextmanager
def _opened(path: Path, mode: int, info: _Info) -> Iterator[tuple[Any, ctypes.c_void_p]]:
    try:
        library = ctypes.CDLL("libsndfile.so.1")
    except OSError:
        raise ValueError(f"{path} needs libsndfile, which is not installed") from None
    library.sf_open.restype, library.sf_readf_float.restype = ctypes.c_void_p, ctypes.c_int64
    file = ctypes.c_void_p(library.sf_open(os.fsencode(path), mode, ctypes.byref(info)))
    if not file:
        # Its own message for a damaged MP3 is that the file does not exist.
        raise ValueError(f"cannot open {path}: it is not audio, or libsndfile lacks its codec")
    try:
        yield library, file
    finally:
        library.sf_close(file)


def read_compressed(path: Path) -> tuple[int, int, Generator[Array, None, None]]:
    """The sample rate, the number of channels, and the audio in (samples, channels) pieces."""
    path.stat()
    with _opened(path, _READ, info := _Info()):
        pass

    def chunks() -> Generator[Array, None, None]:
        with _opened(path, _READ, _Info()) as (library, file):
            chunk = np.empty((_CHUNK, info.channels), np.float32)
            while (count := library.sf_readf_float(file, chunk.ctypes, ctypes.c_int64(_CHUNK))) > 0:
                yield chunk[:count].copy()

    return info.rate, info.channels, chunks()


def write_compressed(path: Path, audio: Array, rate: int, bit_rate: float) -> None:
    """1-D audio to an .mp3 or .opus file of about `bit_rate` bits a second."""
    most, least = _BIT_RATES[path.suffix]
    level, mode = ctypes.c_double((most - bit_rate) / (most - least)), ctypes.c_int(_CONSTANT)
    with _opened(path, _WRITE, _Info(0, rate, 1, _FORMATS[path.suffix])) as (library, file):
        for command, value in (_SET_LEVEL, level), (_SET_BIT_RATE_MODE, mode):
            library.sf_command(file, command, ctypes.byref(value), ctypes.sizeof(value))
        samples = np.ascontiguousarray(audio, np.float32)
        library.sf_writef_float(file, samples.ctypes, ctypes.c_int64(len(samples)))
