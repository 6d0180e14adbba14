"""The radio of tx and rx, through SoapySDR or UHD."""

import argparse
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gnuradio import gr

from .. import checks

LENGTH_TAG = "burst_len"


def add_radio_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--link", type=Path, help="a link file (default: QPSK at rate 1/2)")
    parser.add_argument(
        "--sps", type=float, help="samples a symbol (default: 4, or what the recording says)"
    )
    parser.add_argument(
        "--device", help="a SoapySDR driver or arguments, such as rtlsdr; or uhd, or uhd:ARGS"
    )
    parser.add_argument("--frequency", type=float, metavar="HZ")
    parser.add_argument("--rate", type=float, metavar="HZ", help="samples a second")
    parser.add_argument("--gain", type=float, metavar="DB")
    parser.add_argument("--antenna")


def sample_rate(options: argparse.Namespace, usual: float | None = None) -> float:
    return checks.number("--rate", (usual or 1e6) if options.rate is None else options.rate, 1e-3)


def run_until(top: gr.top_block, ours: Any, is_over: Callable[[], bool]) -> None:
    """Until the flowgraph ends, or is_over(), or Ctrl-C."""
    top.start()
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    try:
        while waiter.is_alive() and not is_over():
            time.sleep(0.05)
    finally:
        top.stop()
        waiter.join()
    if ours.error():
        raise RuntimeError(ours.error().split("\n")[0])


def open_device(options: argparse.Namespace, sending: bool) -> Any:
    """The source or sink, tuned. "uhd" or "uhd:ARGS" is a USRP; all else is SoapySDR's."""
    if options.frequency is None or options.rate is None:
        raise ValueError("--device needs --frequency and --rate")
    kind, _, arguments = options.device.partition(":")
    try:
        block = _usrp(arguments, options, sending) if kind == "uhd" else _soapy(options, sending)
    except (RuntimeError, ValueError, ImportError, IndexError) as error:
        lister = "uhd_find_devices" if kind == "uhd" else "SoapySDRUtil --find"
        raise RuntimeError(
            f"cannot use the device '{options.device}': {error}. Is it plugged in, and its driver "
            f"installed? {lister} lists the devices that are there."
        ) from None
    return block


def _soapy(options: argparse.Namespace, sending: bool) -> Any:
    from gnuradio import soapy

    name = options.device if "=" in options.device else f"driver={options.device}"
    block = (soapy.sink if sending else soapy.source)(name, "fc32", 1, "", "", [""], [""])
    block.set_sample_rate(0, options.rate)
    block.set_frequency(0, options.frequency)
    if options.gain is not None:
        block.set_gain(0, options.gain)
    if options.antenna:
        block.set_antenna(0, options.antenna)
    if sending:
        block.set_length_tag_name(LENGTH_TAG)
    _check_rate(block.get_sample_rate(0), options.rate)
    return block


def _usrp(arguments: str, options: argparse.Namespace, sending: bool) -> Any:
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    block = (
        uhd.usrp_sink(arguments, stream, LENGTH_TAG)
        if sending
        else uhd.usrp_source(arguments, stream)
    )
    block.set_samp_rate(options.rate)
    block.set_center_freq(options.frequency, 0)
    if options.gain is not None:
        block.set_gain(options.gain, 0)
    if options.antenna:
        block.set_antenna(options.antenna, 0)
    _check_rate(block.get_samp_rate(), options.rate)
    return block


def _check_rate(actual: float, wanted: float) -> None:
    if abs(actual / wanted - 1) > 20e-6:
        raise ValueError(f"it runs at {actual:.9g} samples a second, not {wanted:.9g}")
