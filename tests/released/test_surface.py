"""Released names and defaults. Scripts and scenario files depend on them, so they may only grow."""

import argparse
import json
import re
from dataclasses import asdict, fields
from importlib import import_module

import pytest

from harqcomb import Settings
from harqcomb.cli import main
from harqcomb.coding.codes import link_code
from harqcomb.harq.layout import coded_bits
from harqcomb.settings.radio import Radio
from harqcomb.settings.scenarios import preset_names
from support.commands import SHORT, command
from support.released import SAMPLES, stored

RELEASED = stored("surface.json")
DOCS = SAMPLES.parents[2] / "docs"
MANUAL = "".join(page.read_text() for page in DOCS.glob("*.md"))
LINES = {
    "loopback": f"--send /dev/null {' '.join(SHORT)}",
    "tx": f"--send /dev/null --radio air {' '.join(SHORT)}",
    "rx": f"--radio {SAMPLES / 'two-rounds'}",
    "sim": "--snr 0 --modulation qpsk --packets 1 --workers 1",
    "plot": f"{SAMPLES / 'results.json'} --out a.svg",
}


def flags_of(name):
    parser = argparse.ArgumentParser()
    import_module(f"harqcomb.cli.{name}").add_arguments(parser)
    return set(parser._option_string_actions) - {"-h", "--help"}


def radio_defaults():
    plain = json.loads(json.dumps(asdict(Radio())))
    return {name.replace("_", "-"): value for name, value in plain.items()}


def printed_keys(name, capfd):
    result = command(capfd, name, *LINES[name].split(), "--json").result
    return [*result, *(result["points"][0] if name == "sim" else ())]


def documented(word):
    return re.search(rf"[`\s|]{re.escape(word)}(?![\w-])", MANUAL)


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_a_command_keeps_its_flags_and_the_manual_has_them(name):
    own, shared = RELEASED["flags"][name].split(), []
    if name in ("loopback", "tx", "rx", "sim"):
        shared += RELEASED["defaults"]
    if name in ("tx", "rx"):
        shared += RELEASED["radio defaults"]
    assert name in main.COMMANDS and flags_of(name) >= {*own, *(f"--{each}" for each in shared)}
    assert [each for each in own if not documented(each)] == []


def test_settings_keep_their_names_and_defaults():
    simulated = Settings.from_mapping({}, simulation=True).to_mapping()
    assert RELEASED["defaults"].items() <= Settings().to_mapping().items()
    assert (RELEASED["defaults"] | RELEASED["sim defaults"]).items() <= simulated.items()
    assert RELEASED["radio defaults"].items() <= radio_defaults().items()
    assert [each for each in radio_defaults() if f"`{each}`" not in MANUAL] == []


def test_choices_presets_and_exit_statuses_stay():
    choices = {each.name.replace("_", "-"): each.metadata["choices"] for each in fields(Settings)}
    for name, words in RELEASED["choices"].items():
        assert set(words.split()) <= set(choices[name])
    assert set(RELEASED["presets"].split()) <= set(preset_names())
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


@pytest.mark.parametrize("name", RELEASED["keys"])
def test_json_keeps_its_keys_and_the_manual_has_them(name, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = RELEASED["keys"][name].split()
    assert set(keys) <= set(printed_keys(name, capfd))
    assert [each for each in keys if f"`{each.removesuffix('_ci')}`" not in MANUAL] == []
