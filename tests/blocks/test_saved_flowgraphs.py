"""Flowgraphs that users have saved, and the scripts that Companion made of them at the time.

They are in released/, and among each release's samples. Never edit them.
"""

import inspect
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml

from harqcomb.settings.radio import Radio
from support import flowgraphs as fg
from support.released import RELEASES, SAMPLES

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "blocks.md").read_text()
EXAMPLES = {
    f"{path.stem}_{release.replace('.', '_')}": path
    for release in RELEASES
    for path in sorted((SAMPLES / release / "flowgraphs").glob("*.grc"))
}
SAVED = {path.stem: path for path in Path(__file__).with_name("released").glob("*.grc")} | EXAMPLES
LINES = b"".join(b"%09d\n" % line for line in range(20000))
HEADER = "session frame process packets rounds informed "
MEASURED = HEADER + "start snr cfo clock_offset "
STAGED = MEASURED + "kind sequence "
METADATA = {
    ("transmitter", "frames"): HEADER + "kind sequence",
    ("modulator", "sent"): HEADER + "kind sequence",
    ("demodulator", "out"): STAGED,
    ("demodulator", "measurements"): MEASURED,
    ("demodulator", "channel"): MEASURED + "shape",
    ("receiver", "measurements"): MEASURED + "passed",
    ("combiner", "out"): STAGED + "wanted",
    ("detector", "out"): STAGED + "wanted",
    ("llr_combiner", "out"): STAGED + "wanted",
    ("decoder", "out"): STAGED + "wanted passed again",
    ("decoder", "verdict"): STAGED + "wanted passed again",
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The classes that Companion now makes of the saved flowgraphs."""
    directory = tmp_path_factory.mktemp("released")
    for name, path in SAVED.items():
        # GNU Radio 3.10.12 has taken the ID `logger` for itself.
        graph = yaml.safe_load(re.sub(r"\blogger\b", "frame_logger", path.read_text()))
        graph["options"]["parameters"]["id"] = name
        (directory / f"{name}.grc").write_text(yaml.safe_dump(graph))
    line = [sys.executable, shutil.which("grcc"), "-o", directory, *directory.glob("*.grc")]
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    compiled = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stdout + compiled.stderr
    return {name: runpy.run_path(directory / f"{name}.py")[name] for name in SAVED}


def test_companion_knows_every_saved_block_parameter_and_option():
    """It would pass over a parameter that it does not know, and take the default."""
    definitions = [yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/*.block.yml")]
    known = {each["id"]: {p["id"]: p for p in each["parameters"]} for each in definitions}
    used = [each for path in SAVED.values() for each in yaml.safe_load(path.read_text())["blocks"]]
    ours = [each for each in used if "harqcomb" in each["id"]]
    assert len({each["id"] for each in ours}) >= 18
    for block in ours:
        for name in block["parameters"].keys() - {"comment"}:
            definition, value = known[block["id"]][name], block["parameters"][name]
            assert definition["dtype"] != "enum" or value in map(str, definition["options"])


@pytest.fixture
def example(request, saved, radios, tmp_path, monkeypatch):
    """An example's flowgraph: from its script of the time, or as Companion makes it now."""
    name, is_script = request.param
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    from gnuradio.harqcomb.gui.window import pg

    pg.mkQApp()
    path = EXAMPLES[name]
    kind = runpy.run_path(path.with_suffix(".py.txt"))[path.stem] if is_script else saved[name]
    given = {"feedback_address": f"ipc://{tmp_path}/feedback", "frequency": 433e6}
    return kind(**{key: given[key] for key in inspect.signature(kind).parameters if key in given})


def examples(*stems):
    names = [name for name, path in EXAMPLES.items() if path.stem in stems]
    cases = [(name, is_script) for name in names for is_script in (True, False)]
    return pytest.mark.parametrize("example", cases, indirect=True, ids=str)


@examples("one_block", "staged", "staged_qr", "output_feedback")
def test_an_example_delivers_its_lines(example, capfd):
    fg.run(example)
    example.file.close()
    example.file.do_update()
    assert Path("received.txt").read_bytes() == LINES
    assert "warning" not in capfd.readouterr().err


@examples("first", "displays")
def test_an_example_follows_its_slider(example):
    example.set_snr(25)
    measured = fg.tap(example, example.receiver, "measurements")
    fg.run(example, lambda: example.receiver.counters()["packets_delivered"] and measured())
    assert fg.entry(measured()[0], "snr") > 18


@examples("usrp_tx", "usrp_rx", "usrp_loopback")
def test_an_example_asks_for_its_radio(example, radios):
    assert {(each.device, each.frequency) for each in radios.values()} == {("type=b200", 433e6)}


@examples("nr_uplink")
def test_an_example_decodes_its_transport_blocks(example):
    fg.run(example)
    assert example.receiver.counters()["packets_delivered"] >= 19  # the channel cuts the last


def test_saved_links_still_run_with_the_same_metadata(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = saved["links"]()
    taps = {end: fg.tap(graph, getattr(graph, end[0]), end[1]) for end in METADATA}
    fg.run(graph)
    for store in (graph.from_kalman, graph.from_qr, graph.from_receiver):
        got = fg.payloads(map(store.get_message, range(store.num_messages())))
        assert got == [bytes(range(250)) * 2] * 10
    for end, keys in METADATA.items():
        found = set(pmt.to_python(pmt.car(taps[end]()[0])))
        assert found >= set(keys.split()) and all(f"`{key}`" in MANUAL for key in found)
    for name in ("stages", "receiver"):
        lines = list(map(json.loads, Path(f"{name}.jsonl").read_text().splitlines()))
        assert np.load(f"{name}.npy").shape == (len(lines), 432, 2, 2)


def test_saved_radios_get_their_parameters(saved, radios):
    saved["radios"]()
    both = Radio(
        device="type=soapy,driver=virtual",
        frequency=433e6,
        subdev="0:0 1:1",
        clock_source="external",
        time_source="external",
        lo_offset=1e6,
    )
    assert radios["tx"] == replace(both, tx_gain=30, tx_antenna="TX/RX", lead=0.2)
    assert radios["rx"] == replace(both, rx_gain=(40, 36), rx_antenna="RX2")


def test_a_flowgraph_that_never_ran_is_collected_and_frees_its_port():
    program = """
import gc
from gnuradio import gr, harqcomb
address = "tcp://127.0.0.1:*"
for _ in range(3):
    graph, source = gr.top_block(), harqcomb.FeedbackSource(address)
    graph.msg_connect(source, "out", harqcomb.FeedbackSink(source.address), "in")
    address, graph.cycle = source.address, graph
    del graph, source
    while gc.collect():
        pass
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
