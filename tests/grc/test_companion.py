"""Every block definition and every example, through GNU Radio Companion's own compiler."""

import ast
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml
from support.companion import BLOCK_FILES, EXAMPLES, errors_of, platform
from support.signals import ROOT

BLOCK_IDS = [path.name.removesuffix(".block.yml") for path in BLOCK_FILES]


def dropped_in(block_id, **values):
    graph = platform().make_flow_graph()
    graph.options_block.params["id"].set_value("trial")
    block = graph.new_block(block_id)
    for key, value in {"id": "it", **values}.items():
        block.params[key].set_value(value)
    return block, [error for error in errors_of(graph) if "not connected" not in error]


@pytest.mark.parametrize("block_id", BLOCK_IDS)
def test_defaults_work_and_so_does_every_option(block_id):
    definition = yaml.safe_load((ROOT / "grc" / f"{block_id}.block.yml").read_text())
    assert len(definition["documentation"]) > 30
    assert definition["category"].startswith("[Turbo Equalizer]/")
    choices = [
        {p["id"]: option} for p in definition["parameters"] for option in p.get("options", [])[1:]
    ]
    for values in [{}, *(choice for choice in choices if choice != {"kind": "'file'"})]:
        block, errors = dropped_in(block_id, **values)
        assert errors == []
        scope = {"self": type("Top", (), {"set_it": lambda self, value: None})()}
        made = block.templates.render("var_make") or f"self.it = {block.templates.render('make')}"
        exec("\n".join([block.templates.render("imports"), made, *block.get_callbacks()]), scope)
        assert scope["self"].it is not None


@pytest.mark.parametrize(
    ("block_id", "values"),
    [
        ("turboeq_nr_ldpc_code", {"n": "50"}),
        ("turboeq_link", {"constellation": '"qpks"'}),
        ("turboeq_mapper", {"constellation": "[1, 2, 3]"}),
        ("turboeq_static_channel", {"taps": '"proakis_z"'}),
        ("turboeq_adaptive_receiver", {"memory": "12"}),
        ("turboeq_encoder", {"code": "5"}),
        ("turboeq_multicarrier_ftn", {"hop": "96"}),
        ("turboeq_map_equalizer", {"constellation": '"64qam"'}),
    ],
)
def test_bad_parameters_show_as_errors(block_id, values):
    assert dropped_in(block_id, **values)[1]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """Runs Python in a folder that holds all examples, compiled by grcc with a fresh HOME."""
    folder = tmp_path_factory.mktemp("examples")
    environment = {
        **os.environ,
        "HOME": str(folder),
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
    }
    environment.pop("DISPLAY", None)
    subprocess.run(
        ["grcc", "-o", folder, *EXAMPLES], env=environment, check=True, capture_output=True
    )

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.returncode == 0, done.stderr
        assert "stopping:" not in done.stdout + done.stderr
        return done.stdout

    python.folder = folder
    return python


def test_every_example_compiles_and_is_checked_here(compiled):
    for example in EXAMPLES:
        ast.parse((compiled.folder / f"{example.stem}.py").read_text())
        assert (
            example.stem.removesuffix("_soapy").removesuffix("_uhd")
            in (ROOT / "tests/grc/test_companion.py").read_text()
        )


def test_separate_blocks(compiled):
    frames, fer = re.search(r"(\d+) frames: .* FER (\S+)", compiled("separate_blocks.py")).groups()
    assert int(frames) == 2000
    assert float(fer) < 0.01


def test_unrolled_turbo(compiled):
    first, second, third = map(float, re.findall(r"BER (\S+)", compiled("unrolled_turbo.py")))
    assert 0.03 < first < 0.1
    assert third < second / 3 < first / 6


LIVE = """
import os, sys, time
from PyQt5 import Qt
import {name}
app = Qt.QApplication([])
top = {name}.{name}()
top.{setting}
top.start()
deadline = time.monotonic() + 120
while not ({until}) and time.monotonic() < deadline:
    app.processEvents()
    time.sleep(0.01)
top.stop()
top.wait()
print("result", {result}, flush=True)
os._exit(0)
"""


def live(compiled, **fields):
    return float(re.search(r"result (\S+)", compiled("-c", LIVE.format(**fields)))[1])


@pytest.mark.parametrize(
    ("name", "setting", "frames", "least", "most"),
    [
        ("adaptive_link", "set_esn0_db(8)", 1000, 0, 2e-3),
        ("adaptive_link", "set_esn0_db(0)", 300, 0.1, 0.5),
        ("turbo_equalizer", "set_ebn0_db(6)", 20, 0, 2e-4),
        ("turbo_equalizer", "set_ebn0_db(2)", 10, 0.05, 0.5),
        ("satellite", "set_ebn0_db(6)", 20, 1e-4, 2e-3),
        ("multicarrier_ftn", "set_ebn0_db(3)", 20, 2e-3, 8e-3),
    ],
)
def test_examples_with_a_window_follow_their_slider(compiled, name, setting, frames, least, most):
    assert (
        least
        <= live(
            compiled,
            name=name,
            setting=setting,
            until=f"top.errors.frames() >= {frames}",
            result="top.errors.ber()",
        )
        <= most
    )


def test_burst_loopback(compiled):
    until = "os.path.getsize('received.bin') >= 15000"
    assert (
        live(
            compiled,
            name="burst_loopback",
            setting="set_offset(-2)",
            until=until,
            result="top.rx.counts().get('failed', 0)",
        )
        == 0
    )
    assert (compiled.folder / "received.bin").stat().st_size >= 15000


def test_harq_file_ends_by_itself_with_every_packet_intact_or_reported(compiled, rng):
    sent = rng.integers(0, 256, (20_000, 50), dtype=np.uint8)
    sent.tofile(compiled.folder / "megabyte")
    dropped = ast.literal_eval(
        re.search(r"Dropped packets: (.*)", compiled("harq_file.py", "--path", "megabyte"))[1]
    )
    assert len(dropped) < 100
    assert (compiled.folder / "received.bin").read_bytes() == np.delete(sent, dropped, 0).tobytes()


def test_radio_examples_hand_the_sink_our_length_tag(compiled):
    """They are not run: opening a USRP searches the network. burst_rx needs no tag."""
    for name, call in (
        ("burst_tx_uhd", r"uhd\.usrp_sink\(.*?\),\s*[\"']burst_len[\"'],\s*\)"),
        ("burst_tx_soapy", r"set_length_tag_name\([\"']burst_len"),
    ):
        program = (compiled.folder / f"{name}.py").read_text()
        assert re.search(call, program, re.DOTALL)
        assert re.search(r"burst_transmitter_c\(None, [\"']burst_len", program)
