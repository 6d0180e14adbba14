"""Between NumPy and GNU Radio's messages."""

from typing import Any

import numpy as np
import pmt

from ..conventions import Array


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
