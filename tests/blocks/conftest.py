from types import SimpleNamespace

import pytest

from gnuradio import blocks, gr
from gnuradio.harqcomb.radios import soapy, usrp
from gnuradio.harqcomb.radios.device import Device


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
