"""Recordings of samples: SigMF, WAV and raw I/Q, read and written as streams."""

import json
import tarfile
from collections.abc import Generator
from pathlib import Path
from typing import Any

from .. import checks
from ..conventions import Array
from .documents import Table, read_json
from .sample_types import SampleType, wav_layout
from .text import MEGABYTE, FileFormatError, PathLike, blaming, decode
from .writing import write_atomically

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_MAX_META = 64 * MEGABYTE


def _sigmf_base(path: Path) -> tuple[Path, Path] | None:
    """The metadata and data files, if `path` is either of them or their common name."""
    if path.suffix.lower() in (_META, _DATA):
        upper = path.suffix.isupper()
        return tuple(path.with_suffix(s.upper() if upper else s) for s in (_META, _DATA))  # type: ignore[return-value]
    meta = path.with_name(path.name + _META)
    return (meta, meta.with_suffix(_DATA)) if not path.exists() and meta.exists() else None


class Recording:
    """`sample_type` is for a raw file whose ending does not tell. A WAV file with one channel is
    refused unless `audio` is welcome. Several channels of I/Q are refused unless `raw_channels` is
    given, which is how many a raw file holds: SigMF and WAV say so themselves."""

    def __init__(
        self,
        path: PathLike,
        sample_type: str | None = None,
        audio: bool = False,
        raw_channels: int | None = None,
    ) -> None:
        self.channels, self._takes_several = 1, raw_channels is not None
        self.path = Path(path).expanduser()
        self.sample_rate: float | None = None
        #: The file's own fields, with lower-case keys.
        self.fields: Table = {}
        self._start, self._bytes = 0, None
        pair = _sigmf_base(self.path)
        with blaming(pair[0] if pair else path):
            if pair:
                self.path = pair[1]
                self._read_sigmf(read_json(pair[0], _MAX_META))
            elif self.path.suffix.lower() == ".sigmf":
                self._read_archive()
            elif self.path.suffix.lower() == ".wav":
                self._read_wav(audio)
            else:
                self._type = self._raw_type(sample_type)
                self.channels = raw_channels or 1
        if not self.path.is_file():
            self.path.stat()  # a pipe is fine, a missing file is not
            return
        size = self.path.stat().st_size - self._start
        self._bytes = size if self._bytes is None else min(self._bytes, size)

    @property
    def is_real(self) -> bool:
        return self._type.is_real

    @property
    def length(self) -> int | None:
        """Samples in each channel, or None for a pipe."""
        size = self._type.size * self.channels
        return None if self._bytes is None else max(self._bytes, 0) // size

    def chunks(self, samples: int = 1 << 16) -> Generator[Array, None, None]:
        """Each is (samples,), or (samples, channels) if there are several."""
        left = self.length
        with self.path.open("rb") as file:
            if self._start:
                file.seek(self._start)
            while left != 0:
                chunk = self._type.convert(
                    file.read(min(samples, left or samples) * self._type.size * self.channels)
                )
                if self.channels > 1:
                    chunk = chunk[: len(chunk) - len(chunk) % self.channels]
                    chunk = chunk.reshape(-1, self.channels)
                if not chunk.size:
                    return
                left = left and left - len(chunk)
                yield chunk

    def _raw_type(self, name: str | None) -> SampleType:
        if name:
            return SampleType(name)
        try:
            return SampleType(self.path.suffix[1:])
        except ValueError:
            self.path.stat()
            raise ValueError(
                "its name does not say what the samples are: give --format, such as cf32 (GNU "
                "Radio's File Sink), ci16, ci8 or cu8"
            ) from None

    def _read_sigmf(self, document: Table) -> None:
        def lower(table: Any) -> Table:
            return (
                {k.strip().lower(): v for k, v in table.items()} if isinstance(table, dict) else {}
            )

        document = lower(document)
        self.fields = fields = lower(document.get("global"))
        if "core:datatype" not in fields:
            raise ValueError("it has no global core:datatype")
        self._type = SampleType(fields["core:datatype"])
        self.channels = checks.integer("core:num_channels", fields.get("core:num_channels", 1))
        if self.channels != 1 and not (self._takes_several and self.channels):
            raise ValueError(
                f"it has {fields['core:num_channels']!r} channels, and only 1 can be read"
            )
        if fields.get("core:sample_rate") is not None:
            self.sample_rate = checks.number("core:sample_rate", fields["core:sample_rate"], 0)
        captures = document.get("captures")
        headers = (
            [lower(c).get("core:header_bytes", 0) for c in captures]
            if isinstance(captures, list)
            else []
        )
        if any(headers[1:]):
            raise ValueError("it has header bytes between its captures, which cannot be read")
        self._start += checks.integer("core:header_bytes", headers[0] if headers else 0, 0, 1 << 40)
        if "core:dataset" in fields:  # always in the same folder
            self.path = self.path.parent / Path(str(fields["core:dataset"])).name
        if trailing := checks.integer("core:trailing_bytes", fields.get("core:trailing_bytes", 0)):
            self._bytes = self.path.stat().st_size - self._start - trailing

    def _read_archive(self) -> None:
        try:
            with tarfile.open(self.path, "r:") as archive:
                meta, data = (
                    next(m for m in archive if m.name.endswith(end) and m.isfile())
                    for end in (_META, _DATA)
                )
                document = json.loads(decode(self.path, archive.extractfile(meta).read(_MAX_META)))  # type: ignore[union-attr]
        except (tarfile.TarError, StopIteration, RuntimeError):
            raise ValueError("it is not an uncompressed SigMF archive") from None
        self._start, self._bytes = data.offset_data, data.size
        self._read_sigmf(document)

    def _read_wav(self, audio: bool) -> None:
        with self.path.open("rb") as file:
            wav = wav_layout(file.read(MEGABYTE), audio, self._takes_several)
        if wav is None:
            raise ValueError("it is not a WAV file")
        self._type, self.sample_rate, self.channels, self._start, self._bytes = wav


class RecordingWriter:
    """Writes cf32: as SigMF if the name ends in .sigmf-meta or .sigmf-data, otherwise raw.
    Several `channels` are written as (samples, channels), and so interleaved."""

    def __init__(
        self,
        path: PathLike,
        sample_rate: float,
        frequency: float | None,
        fields: Table,
        channels: int = 1,
    ) -> None:
        path = Path(path).expanduser()
        if path.suffix.lower() in (_META, _DATA):
            meta, path = _sigmf_base(path)  # type: ignore[misc]
            extension = {"name": "turboeq", "version": "1.0.0", "optional": True}
            own = {f"turboeq:{key}": value for key, value in fields.items()}
            core = {
                "core:datatype": "cf32_le",
                "core:sample_rate": sample_rate,
                "core:version": "1.0.0",
            } | ({"core:num_channels": channels} if channels > 1 else {})
            capture = {"core:sample_start": 0} | (
                {} if frequency is None else {"core:frequency": frequency}
            )
            document = {
                "global": core | {"core:extensions": [extension]} | own,
                "captures": [capture],
                "annotations": [],
            }
            write_atomically(meta, json.dumps(document, indent=2) + "\n")
        elif path.suffix and path.suffix.lower()[1:] not in ("cf32", "fc32", "cfile", "complex"):
            raise FileFormatError(
                path, "recordings are written as cf32: name it .sigmf-meta or .cf32"
            )
        self.data_path = path
        self._file = path.open("wb")

    def write(self, samples: Array) -> None:
        self._file.write(samples.astype("<c8", copy=False).tobytes())

    def close(self) -> None:
        self._file.close()
