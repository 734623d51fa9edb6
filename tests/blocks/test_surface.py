"""What is released. A later release may add to these lists, and must take nothing from them."""

import inspect
import re
from pathlib import Path

import pmt
import pytest

from gnuradio import gr, harqcomb
from harqcomb.nr import Carrier
from support import flowgraphs as fg
from support.nr import COMMON
from support.surface import plain_signature

ROOT = Path(__file__).parents[2]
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
        "(settings=None, *, deliver=None, data='pdus', workers='auto', **changes)",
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


def undocumented(names):
    return [name for name in names if not re.search(rf"`{name}\b", MANUAL)]


def test_the_exported_names():
    assert set(harqcomb.__all__) == {*BLOCKS, "run", "BlockError", "Settings", "SettingsError"}
    assert list(inspect.signature(harqcomb.run).parameters) == ["top_block", "watch", "interval"]
    assert not undocumented([*harqcomb.__all__, "watch", "interval"])


@pytest.mark.parametrize("name", BLOCKS)
def test_a_blocks_parameters_ports_attributes_and_counters(name, radios, tmp_path, monkeypatch):
    signature, *lists = BLOCKS[name]
    inputs, outputs, attributes, counters = (set(each.split()) for each in lists)
    kind = getattr(harqcomb, name)
    assert plain_signature(kind.__init__).replace("self, ", "") == signature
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
