"""Encoder, decoder and the whole transmitter."""

from collections.abc import Sequence

import numpy as np

from .. import checks
from ..codes.base import Code, KernelCode
from ..conventions import Array
from ..link import Link, Transmitter
from ..receivers.windows import Windows
from .base import BYTE, COMPLEX, FLOAT, FrameBlock, Function, Port, Worker, native


class encoder_bb(FrameBlock):
    """k bits in, n coded bits out. The lowest bit of each byte counts."""

    def __init__(self, code: Code, length_tag_key: str = "") -> None:
        checks.instance("code", code, Code)
        work: native.Processor | Function
        if isinstance(code, KernelCode):
            work = native.encoder(code.kernel)
        else:
            ports = Port(BYTE, code.k), Port(BYTE, code.n)
            work = Function(lambda bits: code.encode(bits.reshape(-1, code.k) & 1), *ports)
        super().__init__(work, length_tag_key)


class _Decoder(Worker):
    def __init__(self, code: Code) -> None:
        super().__init__()
        self._code = code
        self.inputs = [Port(FLOAT, code.n)]
        self.outputs = [Port(BYTE, code.k), Port(FLOAT, code.n), Port(FLOAT, 1)]

    def process(self, *inputs: Array) -> Sequence[Array]:
        out = self._code.decode(inputs[0].reshape(-1, self._code.n))
        return out.bits, out.extrinsic, out.ok


class _ContinuousDecoder(_Decoder):
    """Decodes each frame once the coded bits on both sides of it are there."""

    def __init__(self, code: Code) -> None:
        super().__init__(code)
        self._windows = Windows(code.n, code.context_bits, code.context_bits, np.float32)

    def process(self, *inputs: Array) -> Sequence[Array]:
        self._windows.push(inputs[0])
        return self._decode(False)

    def skip(self, items: Array, units: int) -> Sequence[Array]:
        self._windows.skip(np.zeros(min(units, 1) * self._code.context_bits, np.float32), units)
        return self._decode(False)

    def flush(self) -> Sequence[Array]:
        return self._decode(True)

    def _decode(self, ended: bool) -> Sequence[Array]:
        code, context = self._code, self._code.context_bits
        frames = [
            code.decode_frame(np.pad(llr, (context - start, code.n + context + start - len(llr))))[
                :3
            ]
            for llr, _, start, _ in self._windows.ready(ended)
        ]
        return [np.array(column) for column in zip(*frames, strict=True)]


class decoder_fb(FrameBlock):
    """n LLRs in, k bits out. Optional outputs: n extrinsic LLRs, and 1.0 or 0.0 for success."""

    def __init__(self, code: Code, length_tag_key: str = "") -> None:
        checks.instance("code", code, Code)
        super().__init__(
            _ContinuousDecoder(code) if code.context_bits else _Decoder(code), length_tag_key
        )


class _Sender(Worker):
    def __init__(self, link: Link) -> None:
        super().__init__()
        self._transmitter = Transmitter(link)
        self.inputs = [Port(BYTE, link.code.k)]
        self.outputs = [Port(COMPLEX, link.frame_length), Port(BYTE, link.code.n)]

    def process(self, *inputs: Array) -> Sequence[Array]:
        return self._transmitter.send(inputs[0].reshape(-1, self.inputs[0].items) & 1)[::-1]

    def skip(self, items: Array, units: int) -> Sequence[Array]:
        self._transmitter.frames += units
        return ()


class transmitter_bc(FrameBlock):
    """k bits in, one frame of the link out. Optional output: its codeword."""

    def __init__(self, link: Link, length_tag_key: str = "") -> None:
        super().__init__(_Sender(checks.instance("link", link, Link)), length_tag_key)
