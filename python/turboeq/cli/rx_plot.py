"""The picture of rx --plot."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase

from ..conventions import Array
from ..modems.bursts.format import ROLL_OFF
from ..modems.bursts.packet import Packet
from ..simulation.plots import COLOURS, new_figure, save
from ..sync.survey import Survey

#: How far below its peak the spectrum is drawn, and the channel, in dB.
_SPECTRUM_RANGE, _CHANNEL_RANGE = 90, 40
_MOST_SYMBOLS = 6000


def check_picture_name(path: Path) -> None:
    """Before listening, so that a wrong name does not cost the capture."""
    kinds = FigureCanvasBase.get_supported_filetypes()
    if path.suffix and path.suffix[1:].lower() not in kinds:
        raise ValueError(f"--plot cannot write {path}: name it .png, .pdf or .svg")
    if not path.parent.is_dir():
        raise ValueError(f"--plot cannot write {path}: there is no folder {path.parent}")


def plot_capture(
    path: Path,
    surveys: list[Survey],
    packet: Packet | None,
    samples_per_symbol: float,
    rate: float | None,
    audio_carrier: float = 0,
) -> None:
    """The spectrum of each channel's survey, and the channel and the symbols of one burst."""
    figure, (spectrum, channel, constellation) = new_figure(1, 3, width=4.8)
    _draw_spectra(spectrum, surveys, samples_per_symbol, rate, audio_carrier / 1e3)
    channel.set(title="Channel", xlabel="Delay (symbols)", ylabel="Power (dB)")
    constellation.set(title="Equalized symbols", xlabel="I", ylabel="Q", aspect="equal")
    if packet is None:
        _say(channel, "No burst was heard")
        _say(constellation, "No burst was heard")
    else:
        _draw_channel(channel, packet)
        _draw_symbols(constellation, packet)
    save(figure, path)


def _say(axis: Any, text: str) -> None:
    axis.text(0.5, 0.5, text, ha="center", va="center", transform=axis.transAxes)
    axis.set(xticks=[], yticks=[])


def _decibels(power: Array, reach: float) -> Array:
    return 10 * np.log10(np.maximum(power, power.max() * 10 ** (-reach / 10)))


def _draw_spectra(
    axis: Any, surveys: list[Survey], samples_per_symbol: float, rate: float | None, middle: float
) -> None:
    scale, unit = (rate / 1e3, "kHz") if rate else (samples_per_symbol, "symbol rates")
    axis.set(title="Spectrum", xlabel=f"Offset ({unit})", ylabel="Power in a bin (dBFS)")
    for number, survey in enumerate(surveys, 1):
        if spectra := survey.spectra():
            frequencies, mean, loudest = spectra
            alone = len(surveys) == 1
            lines = (
                {"loudest part": loudest, "mean": mean} if alone else {f"channel {number}": mean}
            )
            for label, power in lines.items():
                axis.plot(
                    frequencies * scale, _decibels(power, _SPECTRUM_RANGE), lw=0.8, label=label
                )
    if not axis.lines:
        _say(axis, "Silence, or too few samples")
        return
    edge = (1 + ROLL_OFF) / 2 / samples_per_symbol * scale
    if middle:  # real audio, whose negative frequencies say nothing new
        axis.set(xlim=(0, scale / 2), xlabel="Frequency (kHz)")
    axis.axvspan(
        middle - edge, middle + edge, color=COLOURS[-1], alpha=0.2, lw=0, label="expected band"
    )
    axis.legend(fontsize="small")


def _draw_channel(axis: Any, packet: Packet) -> None:
    power = np.abs(packet.taps).astype(float) ** 2
    delays = np.arange(len(power)) - np.argmax(power)
    levels = _decibels(power / power.max(), _CHANNEL_RANGE)
    axis.vlines(delays, -_CHANNEL_RANGE, levels, COLOURS[0], lw=1)
    axis.plot(delays, levels, "o", ms=3)
    axis.set(title=f"Channel of burst {packet.sequence}", ylim=(-_CHANNEL_RANGE, 3))
    axis.xaxis.get_major_locator().set_params(integer=True)


def _draw_symbols(axis: Any, packet: Packet) -> None:
    if packet.symbols is None:
        _say(axis, "This receiver gives none")
        return
    symbols = packet.symbols.ravel()[:_MOST_SYMBOLS]
    axis.plot(symbols.real, symbols.imag, ".", ms=2, alpha=0.4, rasterized=True)
    reach = 1.2 * np.quantile(np.abs(symbols), 0.99) or 1
    failed = ", CRC failed" * (packet.payload is None)
    axis.set(
        title=f"Equalized symbols, Es/N0 {packet.esn0_db:.1f} dB{failed}",
        xlim=(-reach, reach),
        ylim=(-reach, reach),
    )
