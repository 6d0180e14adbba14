"""The record of finished batches, from which a campaign resumes."""

import fcntl
import json
import os
from collections.abc import Iterator
from pathlib import Path

from ..files.documents import FORMAT_VERSION, Table
from ..files.text import FileFormatError

NAME = "batches.jsonl"


class Journal:
    """One JSON line a batch, only ever appended to. The first line says which experiment it is."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / NAME
        if not self._path.exists() and any(folder.glob("results.*")):
            raise FileFormatError(
                folder, f"it holds results without their {NAME}: choose another folder"
            )
        self._file = self._path.open("a+b", buffering=0)
        try:
            self._claim(
                {
                    "format": "turboeq-batches",
                    "format_version": FORMAT_VERSION,
                    "experiment": fingerprint,
                }
            )
        except BaseException:
            self.close()
            raise

    def _claim(self, header: Table) -> None:
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise FileFormatError(self._path.parent, "another campaign is running in it") from None
        first = next(self._lines(), None)
        if first is None:
            self.append(header)
        elif first[1] != header:
            raise FileFormatError(
                self._path.parent,
                "it holds the results of a different experiment or gr-turboeq version, which are "
                "left as they are: choose another folder",
            )

    def _lines(self) -> Iterator[tuple[int, Table]]:
        # Not a second open(): closing it would drop the lock.
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            end = 0
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):  # cut short by a crash or a full disk
                    os.ftruncate(file.fileno(), end)
                    return
                end += len(line)
                try:
                    record = json.loads(line)
                except ValueError:
                    raise FileFormatError(
                        self._path, "it is damaged: delete this line", number
                    ) from None
                yield number, record

    def batches(self) -> Iterator[Table]:
        return (record for number, record in self._lines() if number > 1)

    def append(self, record: Table) -> None:
        line = memoryview(json.dumps(record, separators=(",", ":")).encode() + b"\n")
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            problem = f"{error.strerror}; make room and run the same command again to resume"
            raise OSError(error.errno, problem, str(self._path)) from None

    def close(self) -> None:
        self._file.close()
