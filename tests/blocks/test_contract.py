"""What every stream block promises, run on all of them."""

import gc
import threading
import time

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import turboeq as tq
from gnuradio.turboeq.blocks.base import FrameBlock
from support.block_cases import CASES
from support.flowgraphs import finish, run, sink, source, tag

KEY, FRAMES, SIZE = "packet_len", 12, 120


def build(name, frames=FRAMES, size=SIZE):
    case = CASES[name](np.random.default_rng(2), frames, size)
    case.expected = np.reshape(case.expected, (frames, -1))
    return case


@pytest.fixture(params=CASES)
def case(request):
    return build(request.param)


def length_tags(case):
    return [
        [tag(i * rows.shape[1], KEY, rows.shape[1]) for i in range(len(rows))]
        for rows in case.inputs
    ]


def run_case(case, block, tags=None, inputs=None, **options):
    inputs = [rows.ravel() for rows in inputs or case.inputs]
    out, found = run(block, inputs, case.expected.dtype, tags, **options)
    assert block.error() == ""
    return out.reshape(-1, case.expected.shape[1]), found


def assert_matches(case, found, expected):
    assert found.shape == expected.shape
    if case.tolerance == "signs":
        # The stream's first and last symbols are heard only in part.
        np.testing.assert_array_equal((found > 0).ravel()[:-24], (expected > 0).ravel()[:-24])
    else:
        np.testing.assert_allclose(found, expected, rtol=case.tolerance, atol=case.tolerance)


def test_the_table_has_every_block():
    public = {
        name
        for name, value in vars(tq).items()
        if isinstance(value, type) and issubclass(value, FrameBlock)
    }
    assert public == {name.split()[0] for name in CASES}


def test_plain_stream_equals_numpy_however_it_is_cut(case):
    whole, _ = run_case(case, case.make(""))
    assert_matches(case, whole, case.expected)
    np.testing.assert_array_equal(run_case(case, case.make(""), most_items=7)[0], whole)


def test_tagged_stream_equals_plain_and_tags_follow_their_frames(case):
    tags, width = length_tags(case), case.expected.shape[1]
    tags[0].append(tag(5 * case.inputs[0].shape[1], "rx_time", 1.5))
    found, out_tags = run_case(case, case.make(KEY), tags, most_items=50)
    np.testing.assert_array_equal(found, run_case(case, case.make(""))[0])
    expected = [(i * width, KEY, width) for i in range(FRAMES)] + [(5 * width, "rx_time", 1.5)]
    assert out_tags == sorted(expected)


def test_tags_cross_a_plain_stream(case):
    tags = [[tag(3 * case.inputs[0].shape[1], "mark", 9)], []]
    assert run_case(case, case.make(""), tags)[1] == [(3 * case.expected.shape[1], "mark", 9)]


@pytest.mark.parametrize("name", CASES)
def test_frames_of_a_million_items(name):
    case = build(name, 1, 1_000_080)
    assert_matches(case, run_case(case, case.make(KEY), length_tags(case))[0], case.expected)


@pytest.mark.parametrize("length", [None, 3 * 10**5, 1 << 40, -1, "many"])
def test_a_missing_or_wrong_length_tag_costs_that_frame(case, length, capfd):
    tags, block = length_tags(case), case.make(KEY)
    tags[0][4:5] = [] if length is None else [tag(4 * case.inputs[0].shape[1], KEY, length)]
    found, out_tags = run_case(case, block, tags)
    assert block.dropped_frames() == 1
    assert "dropped a frame" in "".join(capfd.readouterr())
    assert [t[0] for t in out_tags if t[1] == KEY] == [
        i * found.shape[1] for i in range(FRAMES - 1)
    ]
    kept = slice(4 if case.remembers else None)
    assert_matches(case, found[kept], np.delete(case.expected, 4, 0)[kept])


@pytest.mark.parametrize("key", ["", KEY])
def test_a_partial_last_frame_does_not_hold_the_flowgraph(case, key):
    inputs = [rows.ravel()[: -rows.shape[1] // 2] for rows in case.inputs]
    found, _ = run(case.make(key), inputs, case.expected.dtype, length_tags(case) if key else None)
    whole = case.expected[:-1]
    assert whole.size <= found.size < case.expected.size
    assert_matches(case, found[: whole.size].reshape(whole.shape), whole)


class Stalling(gr.sync_block):
    """Gives its items and then nothing, without ending."""

    def __init__(self, items):
        super().__init__("stalling", None, [items.dtype])
        self.items = items

    def work(self, inputs, outputs):
        count = min(len(outputs[0]), len(self.items))
        outputs[0][:count], self.items = self.items[:count], self.items[count:]
        time.sleep(0 if count else 0.002)
        return count


def test_a_frame_comes_out_without_waiting_for_more(case):
    top, block, out = gr.top_block(), case.make(""), sink(case.expected.dtype)
    sources = [Stalling(rows[: 3 + case.lookahead].ravel()) for rows in case.inputs]
    for port, stalling in enumerate(sources):
        top.connect(stalling, (block, port))
    top.connect(block, out)
    top.start()
    deadline = time.monotonic() + 60
    while len(out.data()) < case.expected[:3].size and time.monotonic() < deadline:
        time.sleep(0.002)
    arrived = len(out.data())
    top.stop()
    top.wait()
    assert arrived == case.expected[:3].size


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e30, 1e5, 0])
@pytest.mark.parametrize(
    "name", [name for name in CASES if build(name, 1).inputs[0].dtype != np.uint8]
)
def test_bad_samples_spoil_no_later_frame(name, poison):
    case = build(name)
    inputs = [rows.copy() for rows in case.inputs]
    inputs[0][5, slice(None) if poison == 0 else 40] = poison
    assert_matches(case, run_case(case, case.make(""), inputs=inputs)[0][7:], case.expected[7:])


def test_bad_parameters_are_named(case):
    with pytest.raises((ValueError, TypeError), match="-7"):
        case.bad()
    with pytest.raises(TypeError, match=r"length_tag_key.*-7"):
        case.make(-7)


def test_survives_when_only_the_flowgraph_holds_it_and_setters_are_safe(case):
    top, out, block = gr.top_block(), sink(case.expected.dtype), case.make("")
    for port, rows in enumerate(case.inputs):
        top.connect(source(rows.ravel()), (block, port))
    top.connect(block, out)
    done = threading.Event()

    def keep_setting(block):
        while not done.wait(1e-4):
            case.setter(block)

    if case.setter:
        threading.Thread(target=keep_setting, args=[block], daemon=True).start()
    del block
    gc.collect()
    finish(top, 16)
    done.set()
    assert_matches(
        case, np.array(out.data(), case.expected.dtype).reshape(FRAMES, -1), case.expected
    )


def test_an_error_in_work_is_logged_and_ends_an_endless_flowgraph(capfd):
    class Broken(tq.Channel):
        def apply(self, samples):
            raise RuntimeError("the cable is loose")

    top, block = gr.top_block(), tq.channel_cc(Broken())
    top.connect(blocks.null_source(8), block, blocks.null_sink(8))
    finish(top)
    assert "the cable is loose" in block.error()
    assert "the cable is loose" in "".join(capfd.readouterr())


def test_a_frame_lost_upstream_keeps_pilots_and_meters_in_step(rng):
    link = tq.Link(tq.NrLdpcCode(100, 200), "qpsk", pilots=11, pilot_cycle=50)
    bits = rng.integers(0, 2, 3000, dtype=np.uint8)
    tags = [tag(100 * i, KEY, 100) for i in range(30)]
    top, meter = gr.top_block(), tq.error_meter_bf(100, length_tag_key=KEY)
    top.connect(
        source(bits, tags[:9] + tags[10:]),
        tq.encoder_bb(link.code, KEY),
        tq.interleaver_bb(link.interleaver, KEY),
        tq.mapper_bc("qpsk", KEY),
        tq.pilot_inserter_cc(link, KEY),
        tq.noise_cc(0.01, 0, KEY),
        tq.adaptive_receiver_cb(link, KEY),
        meter,
        blocks.null_sink(4),
    )
    top.connect(source(bits, tags), (meter, 1))
    finish(top)
    assert (meter.frames(), meter.ber(), meter.fer()) == (29, 0, 0)
