import numpy as np
import pytest

from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.link import keywords
from harqcomb.settings.radio import read_preset
from harqcomb.waveform import make_waveform, pusc
from harqcomb.waveform.ofdm.layout import Numerology
from support.bursts import Air, decibels


def preset(name, **changes):
    return keywords(read_preset(name)) | changes


def test_the_first_subchannel():
    # Worked from the standard's tables as chemeris/wimax-scanner has them, with DC at bin 512.
    bins = [922, 929, 765, 777, 841, 844, 614, 621, 891, 903, 687, 690]
    bins += [95, 102, 456, 468, 757, 760, 740, 747, 288, 300, 533, 536]
    assert (pusc.subcarriers(0)[:24] + 512).tolist() == bins


@pytest.mark.parametrize(("symbol", "offsets"), [(0, {4, 8}), (1, {0, 12})])
def test_data_and_pilots_fill_the_band_once(symbol, offsets):
    carriers = pusc.subcarriers(symbol)
    assert sorted(carriers + 512) == [*range(92, 512), *range(513, 933)]
    pilots = carriers[pusc.DATA :]
    assert set((pilots + 420 - (pilots > 0)) % 14) == offsets


def test_a_burst_has_its_data_there_and_the_projects_own_pilots_from_every_antenna():
    settings = Settings(**preset("pusc-ped-b", antennas="4x4"))
    layout, waveform = Numerology(settings).longest, make_waveform(settings)
    symbols = np.exp(2j * np.pi * np.random.default_rng(0).random((4, 34, pusc.DATA)))
    burst = waveform.modulate(bytes(waveform.header_bytes), symbols.reshape(4, -1))
    starts = np.concatenate([at.start + 128 + 1152 * kind.data for kind, at, _ in layout.segments])
    for number, start in enumerate(starts):
        spectrum = np.fft.fft(burst[:, start : start + 1024], norm="ortho")
        sent = spectrum[:, pusc.subcarriers(number)] / waveform.reference_power**0.5
        assert np.allclose(sent[:, : pusc.DATA], symbols[:, number], atol=1e-4)
        assert np.allclose(abs(sent[:, pusc.DATA :]), 1, atol=1e-4)


@pytest.mark.parametrize("name", ["pusc-ped-b", "pusc-veh-a"])
@pytest.mark.parametrize("antennas", ["1x1", "4x4"])
def test_the_receiver_estimates_the_channel(name, antennas):
    air = Air(**preset(name, antennas=antennas, snr=5, cfo=20e3, clock_offset=20))
    (burst,) = air.waveform.demodulator().push(air.send(0))
    assert -0.1 < air.loss(burst) < 0.7
    assert abs(decibels(air.error(burst.observation).mean())) < 0.3


def test_perfect_knowledge_leaves_only_the_noise():
    air = Air(**preset("pusc-ped-b", snr=25))
    known = air.emulator.delay, air.emulator.response, air.noise
    assert np.allclose(air.error(air.waveform.observe_known(air.send(0), *known)), 1, atol=0.05)


def test_half_a_slot_is_refused():
    with pytest.raises(SettingsError, match="must be even"):
        Settings(**preset("pusc-ped-b", frame_symbols=33))
