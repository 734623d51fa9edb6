"""Scenario files as people save and type them."""

import pytest

from harqcomb import Settings, SettingsError
from harqcomb.settings.radio import read_preset, split_radio
from harqcomb.settings.scenarios import read_scenario

EXPECTED = Settings(antennas="2x4", sample_rate=5.6e6, rearrange="ssa,ssc", snr=-2.5, code="nr:400")
QUOTED = """# Café, 20 °C
antennas = "2x4"
modulation = "16qam"
sample-rate = 5_600_000
rearrange = [
    "ssa", "ssc",
]
snr = -2.5
code = "nr:400"
"""
BARE = """format = 1
Antennas = 2X4
modulation=16-QAM  # as on the command line
sample_rate = 5.6M
rearrange = SSC, ssa
snr = \N{MINUS SIGN}2.5
code = NR:400
coded-bits = Auto
"""
CURLY = QUOTED.replace(' "', " \u201c").replace('"', "\u201d").replace("[\n   ", "[")
SPELLINGS = [QUOTED, BARE, BARE.replace(" ", "\N{NO-BREAK SPACE}"), CURLY.replace(",\n]", "]")]


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "a.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return Settings(**split_radio(read_scenario(tmp_path / "a.toml"))[1])

    return read


@pytest.mark.parametrize("text", SPELLINGS)
def test_every_spelling_encoding_and_line_ending_gives_the_same_link(text, read):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
        for ending in ("\n", "\r\n", "\r"):
            assert read(text.replace("\n", ending).encode(encoding)) == EXPECTED


def test_a_comment_may_be_in_any_code_page(read):
    assert read(QUOTED.encode("cp1252")) == EXPECTED


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ('code = "file:café"'.encode("cp1252"), "code is not UTF-8"),
        ("rounds = 2\nsnr = 7,5", "line 2"),
        ('antennas = "2x2', "not TOML"),
        ("rounds =", "not TOML"),
        ("rounds = 2\nrounds = 3", "not TOML"),
        ("rounds = " + "9" * 5000, "not TOML"),
        ("rounds = 0x" + "f" * 5000, "rounds = ... must be a number"),
        ("sample-rate = 5.6m", "must be a number"),
        ("[link]\nrounds = 2", r"remove \[link\]"),
        ("sampel_rate = 1e6", "Did you mean sample-rate"),
        ("frequncy = 1e9", "Did you mean frequency"),
        ("format = 2", "format 2, and this release reads 1"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(data, cause, read):
    with pytest.raises(SettingsError, match=cause):
        read(data)


def test_the_preset_of_a_radio_also_serves_where_there_is_none():
    assert Settings(**read_preset("b210")).sample_rate == 7.68e6
    with pytest.raises(SettingsError, match="Did you mean b210"):
        read_preset("B200")
