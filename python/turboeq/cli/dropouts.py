"""Counts a radio's overflows and underruns."""

import contextlib
import os
import re
import sys
import threading
from collections.abc import Iterator

_STANDARD_ERROR = 2
#: A radio may seem so many seconds behind without having run dry, and its clock so much slower than
#: the computer's.
_SLACK, _CLOCK_ERROR = 0.1, 2e-4


class DriverReports:
    """GNU Radio's SoapySDR blocks tell of a dropout only by two letters on standard error, and UHD
    by one. So this counts what matches `pattern` there, and passes everything on."""

    def __init__(self, pattern: re.Pattern[bytes]) -> None:
        self._pattern = pattern
        self.count = 0

    @contextlib.contextmanager
    def counting(self) -> Iterator[None]:
        sys.stderr.flush()
        with open(os.dup(_STANDARD_ERROR), "w", buffering=1) as terminal:
            reading, writing = os.pipe()
            os.dup2(writing, _STANDARD_ERROR)
            os.close(writing)
            reader = threading.Thread(
                target=self._read, args=(reading, terminal.fileno()), daemon=True
            )
            reader.start()
            try:
                # A progress bar needs the terminal itself, to know its width.
                with contextlib.redirect_stderr(terminal):
                    yield
            finally:
                os.dup2(terminal.fileno(), _STANDARD_ERROR)
                reader.join(1)

    def _read(self, pipe: int, terminal: int) -> None:
        while text := os.read(pipe, 1 << 16):
            self.count += len(self._pattern.findall(text))
            with contextlib.suppress(OSError):
                os.write(terminal, text)
        os.close(pipe)


class PlayOut:
    """Counts the times that a transmitter has had fewer samples than it must have sent by now.

    Most SoapySDR drivers tell of an underrun only when asked, and GNU Radio never asks.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate * (1 - _CLOCK_ERROR)
        #: When the radio would have started, had it never run dry.
        self._start: float | None = None
        self._is_dry = False
        self.underruns = 0

    def update(self, taken: int, now: float) -> None:
        """The driver has taken so many samples by this time, in seconds."""
        if self._start is None:
            self._start = now if taken else None
            return
        behind = now - self._start - taken / self._rate
        if behind > _SLACK:
            self.underruns += not self._is_dry
            self._start += behind - _SLACK
        self._is_dry = behind > _SLACK
