import copy
import pickle
from dataclasses import replace

import pytest

from harqcomb import Settings, SettingsError
from harqcomb.settings.radio import read_preset
from harqcomb.settings.scenarios import preset_names, read_scenario

CLEAN = 'antennas = "2x4"\nmodulation = "16qam"\nsample-rate = 11200000\ncode = "wimax:576:2/3A"\n'
TYPED = 'Antennas = "2X4"\nmodulation = "16-QAM"\nsample_rate = "11.2M"\ncode = "WiMAX:576:2/3a"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("text", [CLEAN, TYPED, TYPED.replace("\n", "\r\n")])
def test_a_scenario_means_the_same_however_it_was_saved(tmp_path, encoding, text):
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    expected = Settings(antennas="2x4", code="wimax:576:2/3A")
    assert Settings.from_mapping(read_scenario(tmp_path / "a.toml")) == expected


@pytest.mark.parametrize("name", preset_names())
def test_presets_are_valid_and_survive_their_own_description(name):
    settings = Settings.from_mapping(read_preset(name), simulation=True)
    assert Settings.from_mapping(settings.to_mapping()) == settings


@pytest.mark.parametrize("twin", [replace, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({}, {"fft_size": 2048}),
        ({}, {"waveform": "none"}),
        ({}, {"channel": "room"}),
        ({"waveform": "none"}, {"waveform": "ofdm"}),
        ({"prefix": 64}, {"fft_size": 2048}),
        ({}, {"fft_size": 2048, "prefix": 64}),
        ({"waveform": "none"}, {"waveform": "ofdm", "csi": "perfect"}),
    ],
)
def test_replace_gives_what_the_keywords_would_together(first, then, twin):
    assert replace(twin(Settings(**first)), **then) == Settings(**first | then)


def test_a_default_that_is_passed_on_by_name_is_given():
    assert Settings(fft_size=2048, prefix=Settings().prefix).prefix == 64
    assert {type(each) for each in Settings().to_mapping().values()} <= {
        *(str, int, float, bool, list, type(None))
    }


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"modulaton": "qpsk"}, "Did you mean modulation"),
        ({"modulation": "8psk"}, "bpsk, qpsk"),
        ({"code": "nonsense"}, "one of wimax:N:RATE"),
        ({"code": "wimax:577:1/2"}, "steps of 96"),
        ({"code": "wimax:576:2/3"}, "2/3A"),
        ({"code": "nr:1000:bg3"}, "bg2"),
        ({"code": "umts:5115"}, "5114"),
        ({"code": "ctc:100"}, "4800"),
        ({"rounds": 2.5}, "whole number"),
        ({"rounds": True}, "number"),
        ({"snr": "inf"}, "finite"),
        ({"antennas": "2by2"}, "TXxRX"),
        ({"antennas": "8x8"}, "4 a side"),
        ({"antennas": "4x2", "detector": "zf"}, "receive"),
        ({"antennas": "4x4", "arq": "group:3"}, "divide"),
        ({"arq": "single", "cancel": "cshic"}, "one at a time"),
        ({"channel": "iid"}, "waveform = none"),
        ({"csi": "perfect", "cfo": 10}, "estimated"),
        ({"fft-size": 100}, "power of two"),
        ({"fft-size": 64, "fft_size": 128}, "twice"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(given, cause):
    with pytest.raises(SettingsError, match=cause):
        Settings.from_mapping(given)
