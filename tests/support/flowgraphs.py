"""Running blocks in real flowgraphs."""

import contextlib
import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr

SUFFIX = {np.dtype(np.uint8): "b", np.dtype(np.float32): "f", np.dtype(np.complex64): "c"}


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def source(items, tags=()):
    return getattr(blocks, f"vector_source_{SUFFIX[items.dtype]}")(
        items.tolist(), False, 1, list(tags)
    )


def sink(dtype):
    return getattr(blocks, f"vector_sink_{SUFFIX[np.dtype(dtype)]}")()


def finish(top, most_items=10**8):
    """Runs a flowgraph, and fails rather than hangs if it does not end by itself."""
    top.start(most_items)
    await_end(top)


def await_end(top):
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(60)
    hung = waiter.is_alive()
    top.stop()
    assert not hung, "the flowgraph did not end"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph did not get there"
        time.sleep(0.002)


class Stalling(gr.sync_block):
    """Gives its items and then nothing, without ending.

    If `next_run` is (items, tags), it gives those once the flowgraph starts again, and ends.
    """

    def __init__(self, items, tags=()):
        super().__init__("stalling", None, [items.dtype])
        self.items, self.tags, self.next_run, self.ends = items, tags, None, False

    def start(self):
        if self.next_run:
            (self.items, self.tags), self.ends = self.next_run, True
        return True

    def work(self, inputs, outputs):
        first = self.nitems_written(0)
        items = self.items[first : first + len(outputs[0])]
        outputs[0][: len(items)] = items
        for found in self.tags:
            if first <= found.offset < first + len(items):
                self.add_item_tag(0, found)
        time.sleep(0 if len(items) else 0.002)
        return len(items) or -self.ends


@contextlib.contextmanager
def interrupted(top, how):
    """Breaks into a running flowgraph with "stop" or "lock", and then runs it to its end."""
    if how == "stop":
        top.stop(), top.wait()
    else:
        top.lock()
    yield
    top.start() if how == "stop" else top.unlock()
    await_end(top)


def run(block, inputs, dtype, tags=None, most_items=10**8):
    """The first output of one block, and its tags as (offset, key, value)."""
    top, out = gr.top_block(), sink(dtype)
    for port, items in enumerate(inputs):
        top.connect(source(items, tags[port] if tags else ()), (block, port))
    top.connect(block, out)
    listener = blocks.message_debug()
    for port in pmt.to_python(block.message_ports_out()):
        top.msg_connect(block, port, listener, "store")
    finish(top, most_items)
    found = [(t.offset, pmt.to_python(t.key), pmt.to_python(t.value)) for t in out.tags()]
    return np.array(out.data(), dtype), sorted(found, key=lambda t: t[:2])


def chain(items, *stages, dtype):
    top, out = gr.top_block(), sink(dtype)
    top.connect(source(items), *stages, out)
    finish(top)
    return np.array(out.data(), dtype)
