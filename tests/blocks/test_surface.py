"""What is released. A later release may add to these lists, and must take nothing from them.

The flowgraphs in released/ stand for those that users have saved. Never edit them.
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
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import yaml

from gnuradio import blocks, gr, harqcomb
from gnuradio.harqcomb.radios import soapy, usrp
from gnuradio.harqcomb.radios.device import Device
from harqcomb.nr import Carrier
from harqcomb.settings.radio import Radio
from support import flowgraphs as fg
from support.nr import COMMON

ROOT = Path(__file__).parents[2]
SAVED = sorted(Path(__file__).with_name("released").glob("*.grc"))
MANUAL = (ROOT / "docs" / "blocks.md").read_text()

SETTINGS = "(settings=None, **changes)"
DELIVER = "(settings=None, *, deliver=None, data='pdus', **changes)"
SOCKET = "(address='tcp://127.0.0.1:5556', *, key=None, insecure=False)"
TRANSMITTER = (
    "(settings=None, *, open_loop=False, emit='samples', source=None, session=None, timeout=None, "
    "patient=False, data='pdus', **changes)"
)
SENDING = """frames polls transmissions retransmissions packets_acknowledged packets_dropped
bytes_acknowledged frames_missed feedback_received feedback_stale feedback_malformed
feedback_cost_bits frames_informed frames_fallen_back reports_refused choices """
FINDING = "samples frames_detected header_errors frames_foreign frames_cut "
DELIVERING = """transmissions retransmissions crc_errors packets_delivered packets_dropped
delivered_by_round pdus_delivered segments_lost feedback_cost_bits choices """
# Parameters, message inputs, message outputs, attributes besides `counters`, and counters.
BLOCKS = {
    "HarqTransmitter": (
        TRANSMITTER,
        "pdus feedback sent",
        "frames",
        "gave_up",
        SENDING + "samples pdus_refused malformed",
    ),
    "OfdmModulator": (SETTINGS, "in", "sent", "", "samples pdus_refused malformed"),
    "MimoChannel": (SETTINGS, "", "", "set_snr", "samples_in samples_out"),
    "HarqReceiver": (
        "(settings=None, *, deliver=None, data='pdus', workers=0, **changes)",
        "",
        "pdus feedback measurements channel symbols snr goodput rounds acks view",
        "mismatch",
        FINDING + DELIVERING,
    ),
    "OfdmDemodulator": (
        "(settings=None, *, in_flight=8, **changes)",
        "verdict",
        "out measurements channel",
        "mismatch",
        FINDING + "malformed",
    ),
    "KalmanCombiner": (SETTINGS, "in verdict", "out", "", "malformed"),
    "QrCombiner": (SETTINGS, "in verdict", "out", "", "malformed"),
    "MimoDetector": (SETTINGS, "in verdict", "out", "", "malformed"),
    "LlrCombiner": (SETTINGS, "in", "out", "", "malformed"),
    "LdpcDecoder": (SETTINGS, "in", "out verdict", "", "malformed"),
    "TurboDecoder": (SETTINGS, "in", "out verdict", "", "malformed"),
    "HarqFeedback": (DELIVER, "in", "pdus feedback verdict", "", DELIVERING + "malformed"),
    "FeedbackSink": (SOCKET, "in", "", "", "feedback_sent pdus_refused malformed"),
    "FeedbackSource": (SOCKET, "", "out", "address", "feedback_received malformed"),
    "FrameLogger": (
        "(measurements=None, channel=None, *, note=None)",
        "measurements channel",
        "",
        "",
        "pdus_refused malformed",
    ),
    "NrReceiver": (
        "(carrier, antennas=1, *, first_slot=0, **settings)",
        "grants",
        "pdus measurements",
        "",
        "transmissions packets_delivered grants_refused malformed",
    ),
    "NrTransmitter": ("(carrier, grant, source, versions=(0,))", "", "grants", "", ""),
    "PduEncoder": ("(code='wimax:2304:1/2', **settings)", "in", "out", "", "malformed"),
    "PduDecoder": (
        "(code='wimax:2304:1/2', *, combine=False, **settings)",
        "in",
        "out",
        "",
        "malformed",
    ),
    "PduCombiner": ("(combiner='kalman', antennas='2x2')", "in", "out", "", "malformed"),
    "PduDetector": (
        "(detector='lmmse', modulation='16qam', antennas='2x2', **settings)",
        "in",
        "out",
        "",
        "malformed",
    ),
    "LinkView": ("(self)", "in", "", "widget", "malformed"),
    "SoapySink": (SETTINGS, "", "", "settings described", "clipped peak_dbfs"),
    "SoapySource": (
        SETTINGS,
        "",
        "",
        "settings described finish",
        "overflows samples_lost samples_shed clipped peak_dbfs",
    ),
    "UsrpSink": (
        SETTINGS,
        "",
        "",
        "settings described usrp",
        "late_bursts underflows sequence_errors clipped peak_dbfs malformed",
    ),
    "UsrpSource": (
        SETTINGS,
        "",
        "",
        "settings described usrp finish",
        "overflows samples_lost samples_shed clipped peak_dbfs",
    ),
}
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


def parameters(function):
    given = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in given]))


def undocumented(names):
    return [name for name in names if not re.search(rf"`{name}\b", MANUAL)]


@pytest.fixture
def radios(monkeypatch):
    """The radios that were asked for. Stock blocks stand in for gr-uhd's, so none is opened."""
    asked = {}

    def open_device(radio, side, channels, rate):
        asked[side] = radio
        block = (blocks.null_sink if side == "tx" else blocks.null_source)(gr.sizeof_gr_complex)
        block = SimpleNamespace(
            to_basic_block=block.to_basic_block,
            set_recv_timeout=lambda *_: None,
            set_max_noutput_items=block.set_max_noutput_items,
            set_min_output_buffer=lambda *_: None,
        )
        return Device(block, rate, {})

    for module in (usrp, soapy):
        monkeypatch.setattr(module, "open_device", open_device)
    monkeypatch.setattr(usrp.UsrpSink, "msg_connect", lambda *_: None, raising=False)
    return asked


def test_the_exported_names():
    assert set(harqcomb.__all__) == {*BLOCKS, "run", "BlockError", "Settings", "SettingsError"}
    assert list(inspect.signature(harqcomb.run).parameters) == ["top_block", "watch", "interval"]
    assert not undocumented([*harqcomb.__all__, "watch", "interval"])


@pytest.mark.parametrize("name", BLOCKS)
def test_a_blocks_parameters_ports_attributes_and_counters(name, radios, tmp_path, monkeypatch):
    signature, *lists = BLOCKS[name]
    inputs, outputs, attributes, counters = (set(each.split()) for each in lists)
    kind = getattr(harqcomb, name)
    assert parameters(kind.__init__).replace("self, ", "") == signature
    if signature == SOCKET:
        block = kind(f"ipc://{tmp_path}/feedback")
        block._close()
    elif name in ("FrameLogger", "LinkView") or name.startswith("Pdu"):
        monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
        from gnuradio.harqcomb.gui.window import pg

        pg.mkQApp()
        block = kind()
    elif name.startswith("Nr"):
        carrier = Carrier(scs_hz=30000, carrier_prbs=6, sample_rate=3.84e6)
        block = kind(carrier) if name == "NrReceiver" else kind(carrier, COMMON, [])
    else:
        attributes.add("set_settings")
        turbo = {"combiner": "qr", "code": "umts:768", "coded_bits": 1500}
        own = {"HarqTransmitter": {"emit": "frames"}, "QrCombiner": turbo, "TurboDecoder": turbo}
        block = kind(fg.SHORT, **own.get(name, {}))
    ports = (block.message_ports_in(), block.message_ports_out())
    private = {"system", "_tick", "_ended"}
    assert [set(pmt.to_python(each)) - private for each in ports] == [inputs, outputs]
    stock = gr.basic_block("", None, None)
    if isinstance(block, gr.hier_block2):
        stock = gr.hier_block2("", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
    own = {each for each in dir(block) if not (each.startswith("_") or hasattr(stock, each))}
    assert own == attributes | {"counters"} and set(block.counters()) == counters
    names = re.findall(r"(\w+)=", signature)
    assert not undocumented([*names, *inputs, *outputs, *attributes, *counters])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The classes that Companion makes of the saved flowgraphs."""
    directory = tmp_path_factory.mktemp("released")
    line = [sys.executable, shutil.which("grcc"), "-o", directory, *SAVED]
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    compiled = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stdout + compiled.stderr
    return {path.stem: runpy.run_path(directory / f"{path.stem}.py")[path.stem] for path in SAVED}


def test_companion_knows_every_saved_block_parameter_and_option():
    """It would pass over a parameter that it does not know, and take the default."""
    definitions = [yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/*.block.yml")]
    known = {each["id"]: {p["id"]: p for p in each["parameters"]} for each in definitions}
    used = [each for path in SAVED for each in yaml.safe_load(path.read_text())["blocks"]]
    ours = [each for each in used if "harqcomb" in each["id"]]
    assert len({each["id"] for each in ours}) == 18
    for block in ours:
        for name, value in block["parameters"].items():
            definition = known[block["id"]][name]
            assert definition["dtype"] != "enum" or value in map(str, definition["options"])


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
        assert found >= set(keys.split()) and not undocumented(found)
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
