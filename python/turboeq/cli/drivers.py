"""GNU Radio's SoapySDR and UHD blocks, behind one set of methods.

A setter sets every channel, and returns what the driver reads back, or None if it cannot.
"""

import contextlib
import re
from typing import Any, Protocol

LENGTH_TAG = "burst_len"

#: The lowest and highest value of each span that a setting may lie in. Empty if it is not known.
Spans = list[tuple[float, float]]
#: The steps of the HackRF's receive gains in dB, which SoapyHackRF 0.3.3 does not give.
_HACKRF_STEPS = {"LNA": 8, "AMP": 14, "VGA": 2}


class Driver(Protocol):
    block: Any
    #: What the driver writes to standard error, once for each overflow or underrun.
    dropout: re.Pattern[bytes]

    def rates(self) -> Spans: ...
    def frequencies(self) -> Spans: ...
    def bandwidths(self) -> Spans: ...
    def gains(self) -> Spans: ...
    def antennas(self) -> list[str]: ...
    def set_rate(self, hertz: float) -> float: ...
    def set_frequency(self, hertz: float) -> float | None: ...
    def set_bandwidth(self, hertz: float) -> float | None: ...
    def set_gain(self, decibels: float) -> float | None: ...
    def set_antenna(self, name: str) -> None: ...
    def antenna(self) -> str: ...
    def has_automatic_gain_on(self) -> bool: ...


def open_driver(device: str, sending: bool, channels: int) -> Driver:
    """A USRP for "uhd" or "uhd:ARGS". All else is SoapySDR's."""
    kind, _, arguments = device.partition(":")
    try:
        if kind == "uhd":
            return _Usrp(arguments, sending, channels)
        return _Soapy(device if "=" in device else f"driver={device}", sending, channels)
    except (RuntimeError, ValueError, ImportError, IndexError) as error:
        if found := re.search(r"Only +(\d+) channels", str(error)):
            raise ValueError(
                f"it has {found[1]} channels that can {'send' if sending else 'receive'}, not "
                f"{channels}"
            ) from None
        lister = "uhd_find_devices" if kind == "uhd" else "SoapySDRUtil --find"
        raise RuntimeError(
            f"{error}. Is it plugged in, and its driver installed? {lister} lists the devices that "
            f"are there."
        ) from None


class _Soapy:
    dropout = re.compile(rb"s[OU]")

    def __init__(self, arguments: str, sending: bool, channels: int) -> None:
        from gnuradio import soapy

        # The sink gets no length tag. With one it reads a count that it never initialised, and
        # crashes if that is negative. Silence pushes the bursts out instead.
        self.block = (soapy.sink if sending else soapy.source)(
            arguments, "fc32", channels, "", "", [""], [""]
        )
        self._channels = range(channels)
        self._steps = _HACKRF_STEPS if "hackrf" in arguments and not sending else {}

    @staticmethod
    def _spans(ranges: list[Any]) -> Spans:
        return [(each.minimum(), each.maximum()) for each in ranges]

    def rates(self) -> Spans:
        return self._spans(self.block.get_sample_rate_range(0))

    def frequencies(self) -> Spans:
        return self._spans(self.block.get_frequency_range(0))

    def bandwidths(self) -> Spans:
        return self._spans(self.block.get_bandwidth_range(0))

    def gains(self) -> Spans:
        return self._spans([self.block.get_gain_range(0)])

    def antennas(self) -> list[str]:
        return list(self.block.list_antennas(0))

    def set_rate(self, hertz: float) -> float:
        for channel in self._channels:
            self.block.set_sample_rate(channel, hertz)
        return self.block.get_sample_rate(0)

    def set_frequency(self, hertz: float) -> float | None:
        for channel in self._channels:
            self.block.set_frequency(channel, hertz)
        names = self.block.list_frequencies(0)
        if "CORR" in names:  # in ppm, which SoapySDR would add to the hertz
            return sum(self.block.get_frequency(0, name) for name in names if name != "CORR")
        return self.block.get_frequency(0) or None

    def set_bandwidth(self, hertz: float) -> float | None:
        for channel in self._channels:
            self.block.set_bandwidth(channel, hertz)
        return self.block.get_bandwidth(0) or None

    def set_gain(self, decibels: float) -> float | None:
        for channel in self._channels:
            if self.block.has_gain_mode(channel):
                self.block.set_gain_mode(channel, False)
            self.block.set_gain(channel, decibels)
            self._keep_stages_on_their_steps(channel)
        return self.block.get_gain(0) if self.block.list_gains(0) else None

    def _keep_stages_on_their_steps(self, channel: int) -> None:
        """SoapyHackRF gives a stage a share that it cannot make, and reads that back while the
        radio runs up to 7 dB lower. What a stage cannot make goes to the next."""
        left_over = 0.0
        for name in self.block.list_gains(channel):
            stage = self.block.get_gain_range(channel, name)
            if not (step := self._steps.get(name)):
                continue
            given = self.block.get_gain(channel, name)
            above = min(max(given + left_over, stage.minimum()), stage.maximum()) - stage.minimum()
            possible = stage.minimum() + above // step * step
            left_over += given - possible
            if possible != given:
                self.block.set_gain(channel, name, possible)

    def set_antenna(self, name: str) -> None:
        for channel in self._channels:
            self.block.set_antenna(channel, name)

    def antenna(self) -> str:
        return self.block.get_antenna(0)

    def has_automatic_gain_on(self) -> bool:
        return self.block.has_gain_mode(0) and self.block.get_gain_mode(0)


class _Usrp:
    dropout = re.compile(rb"(?<![A-NP-TV-Za-z])[OU](?=[OU]*(?![A-Za-z]))")

    def __init__(self, arguments: str, sending: bool, channels: int) -> None:
        from gnuradio import uhd

        self._channels, self._sending = range(channels), sending
        stream = uhd.stream_args(cpu_format="fc32", channels=list(self._channels))
        self.block = (
            uhd.usrp_sink(arguments, stream, LENGTH_TAG)
            if sending
            else uhd.usrp_source(arguments, stream)
        )

    @staticmethod
    def _spans(ranges: Any) -> Spans:
        return [(ranges.start(), ranges.stop())]

    def rates(self) -> Spans:
        return []  # UHD takes the nearest, and may change its master clock for it

    def frequencies(self) -> Spans:
        return self._spans(self.block.get_freq_range(0))

    def bandwidths(self) -> Spans:
        return self._spans(self.block.get_bandwidth_range(0))

    def gains(self) -> Spans:
        return self._spans(self.block.get_gain_range(0))

    def antennas(self) -> list[str]:
        return list(self.block.get_antennas(0))

    def set_rate(self, hertz: float) -> float:
        self.block.set_samp_rate(hertz)
        return self.block.get_samp_rate()

    def set_frequency(self, hertz: float) -> float | None:
        for channel in self._channels:
            self.block.set_center_freq(hertz, channel)
        return self.block.get_center_freq(0)

    def set_bandwidth(self, hertz: float) -> float | None:
        for channel in self._channels:
            self.block.set_bandwidth(hertz, channel)
        return self.block.get_bandwidth(0)

    def set_gain(self, decibels: float) -> float | None:
        for channel in self._channels:
            if not self._sending:
                with contextlib.suppress(RuntimeError):  # most USRPs have no AGC
                    self.block.set_rx_agc(False, channel)
            self.block.set_gain(decibels, channel)
        return self.block.get_gain(0)

    def set_antenna(self, name: str) -> None:
        for channel in self._channels:
            self.block.set_antenna(name, channel)

    def antenna(self) -> str:
        return self.block.get_antenna(0)

    def has_automatic_gain_on(self) -> bool:
        return False  # UHD cannot read it back, and starts with it off
