"""Between NumPy and GNU Radio's messages."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from ..conventions import Array

#: Messages have no back-pressure, so a queue needs a bound: this many bytes of the longest packets.
_MOST_BYTES = 512 << 20


def to_pmt(value: Any) -> Any:
    if isinstance(value, dict):
        fields = pmt.make_dict()
        for key, item in value.items():
            fields = pmt.dict_add(fields, pmt.intern(key), to_pmt(item))
        return fields
    if isinstance(value, bytes):
        return pmt.init_u8vector(len(value), list(value))
    if isinstance(value, np.ndarray):
        make = pmt.init_c32vector if np.iscomplexobj(value) else pmt.init_f32vector
        return make(len(value), value.tolist())
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def pdu(data: bytes | Array, **fields: Any) -> Any:
    return pmt.cons(to_pmt(fields), to_pmt(data))


def payload_of(message: Any) -> bytes:
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise ValueError(f"expected a PDU of bytes, not {pmt.write_string(message):.60}")
    return bytes(pmt.u8vector_elements(pmt.cdr(message)))


class PacketQueue(deque[bytes]):
    """The payloads that wait in a transmitter, in which `carrier` holds up to `longest` bytes."""

    def __init__(self, carrier: str, longest: int) -> None:
        super().__init__()
        self._carrier, self._longest = carrier, longest

    def add(self, message: Any) -> None:
        payload = payload_of(message)
        if len(payload) > self._longest:
            raise ValueError(
                f"{self._carrier} carries at most {self._longest:,} bytes, not {len(payload):,}"
            )
        if (len(self) + 1) * self._longest > _MOST_BYTES:
            raise ValueError(f"{len(self):,} packets are waiting already")
        self.append(payload)
