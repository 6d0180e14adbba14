"""Opens a radio through SoapySDR or UHD."""

import argparse
from typing import Any

LENGTH_TAG = "burst_len"


def open_device(options: argparse.Namespace, sending: bool) -> Any:
    """The source or sink block, tuned. "uhd" or "uhd:ARGS" is a USRP; anything else is
    SoapySDR's."""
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
