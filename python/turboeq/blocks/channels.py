"""Channels and noise."""

from .. import checks
from ..channels.base import Channel, KernelChannel, Noise
from .base import COMPLEX, FrameBlock, Function, Port, native


class channel_cc(FrameBlock):
    """Passes the stream through any Channel. Its setters, at `.channel`, are safe while running."""

    def __init__(self, channel: Channel, length_tag_key: str = "") -> None:
        port = Port(COMPLEX, 1)
        checks.instance("channel", channel, Channel)
        work: native.Processor | Function
        if isinstance(channel, KernelChannel):
            work = native.channel(channel.kernel)
        else:
            work = Function(channel.apply, port, port, fixed=False)
        super().__init__(work, length_tag_key)
        self.channel = channel


class noise_cc(channel_cc):
    """Adds white Gaussian noise of complex variance `noise_var`."""

    channel: Noise

    def __init__(self, noise_var: float, seed: int = 0, length_tag_key: str = "") -> None:
        super().__init__(Noise(noise_var, seed), length_tag_key)

    def set_noise_var(self, noise_var: float) -> None:
        self.channel.set_noise_var(noise_var)
