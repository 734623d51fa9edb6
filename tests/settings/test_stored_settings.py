"""Released settings that no public name shows, against the samples in tests/released."""

import json
import tomllib
from dataclasses import asdict, fields

import pytest

from harqcomb import Settings
from harqcomb.cli import main
from harqcomb.coding.codes import link_code
from harqcomb.harq.layout import coded_bits
from harqcomb.settings.radio import Radio, split_radio
from harqcomb.settings.scenarios import preset_names, read_scenario
from support.released import RELEASES, SAMPLES, SURFACES

MANUAL = "".join(page.read_text() for page in (SAMPLES.parents[2] / "docs").glob("*.md"))


def radio_defaults():
    plain = json.loads(json.dumps(asdict(Radio())))
    return {name.replace("_", "-"): value for name, value in plain.items()}


@pytest.mark.parametrize("then", SURFACES, ids=RELEASES)
def test_radio_settings_keep_their_names_and_defaults(then):
    assert then["radio defaults"].items() <= radio_defaults().items()
    assert [each for each in radio_defaults() if f"`{each}`" not in MANUAL] == []


@pytest.mark.parametrize("then", SURFACES, ids=RELEASES)
def test_choices_presets_and_exit_statuses_stay(then):
    options = fields(Settings) + fields(Radio)
    choices = {each.name.replace("_", "-"): each.metadata["choices"] for each in options}
    for name, words in then["choices"].items():
        assert set(words.split()) <= set(choices[name])
    assert set(then["presets"].split()) <= set(preset_names())
    assert (main.FAILED, main.BAD_INPUT, main.INTERRUPTED) == (1, 2, 130)


@pytest.mark.parametrize(
    ("given", "cancellation", "bits", "code"),
    [
        ({}, "crc", 2304, "wimax:2304:1/2"),
        ({"combiner": "qr", "code": "nr:1000"}, "crc", 2000, "nr:1000:BG2"),
        ({"combiner": "llr", "code": "nr:8448"}, "none", 16896, "nr:8448:BG1"),
        ({"arq": "single", "code": "umts:768"}, "none", 2320, "umts:768"),
        ({"waveform": "single-carrier", "code": "ctc:480"}, "none", 1536, "ctc:480"),
        ({"retransmit": "linear-feedback"}, "crc", 2304, "wimax:2304:1/2"),
    ],
)
def test_what_a_file_stores_as_automatic_keeps_its_meaning(given, cancellation, bits, code):
    settings = Settings(**given)
    assert (settings.cancellation, coded_bits(settings)) == (cancellation, bits)
    assert link_code(settings).name == code


@pytest.mark.parametrize(
    ("name", "then"), [("scenario.toml", SURFACES[0]), ("0.2/scenario.toml", SURFACES[1])]
)
def test_a_scenario_with_every_key_keeps_its_values(name, then):
    radio, link = split_radio(read_scenario(SAMPLES / name))
    radio = Radio(**radio)
    read = {each.name.replace("_", "-"): getattr(radio, each.name) for each in fields(radio)}
    read = json.loads(json.dumps(read | Settings(**link).to_mapping() | {"format": 1}))
    plain = tomllib.loads((SAMPLES / name).read_text())
    assert {key: read[key] for key in plain} == plain
    assert plain.keys() == {"format", *then["defaults"], *then["radio defaults"]}
