"""Released names and defaults. Scripts and scenario files depend on them, so they may only grow."""

import re

import pytest

from harqcomb import Settings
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


def flags_of(name, capfd):
    with pytest.raises(SystemExit):
        command(capfd, name, "--help")
    listed = re.findall(r"^  (--.*?)(?:  |$)", capfd.readouterr().out, re.MULTILINE)
    return set(re.findall(r"--[\w-]+", " ".join(listed)))


def printed_keys(name, capfd):
    result = command(capfd, name, *LINES[name].split(), "--json").result
    return [*result, *(result["points"][0] if name == "sim" else ())]


def documented(word):
    return re.search(rf"[`\s|]{re.escape(word)}(?![\w-])", MANUAL)


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_a_command_keeps_its_flags_and_the_manual_has_them(name, capfd):
    own, shared = RELEASED["flags"][name].split(), []
    if name in ("loopback", "tx", "rx", "sim"):
        shared += RELEASED["defaults"]
    if name in ("tx", "rx"):
        shared += RELEASED["radio defaults"]
    assert flags_of(name, capfd) >= {*own, *(f"--{each}" for each in shared)}
    assert [each for each in own if not documented(each)] == []


def test_settings_keep_their_names_and_defaults():
    simulated = Settings.from_mapping({}, simulation=True).to_mapping()
    assert RELEASED["defaults"].items() <= Settings().to_mapping().items()
    assert (RELEASED["defaults"] | RELEASED["sim defaults"]).items() <= simulated.items()


@pytest.mark.parametrize("name", RELEASED["keys"])
def test_json_keeps_its_keys_and_the_manual_has_them(name, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = RELEASED["keys"][name].split()
    assert set(keys) <= set(printed_keys(name, capfd))
    assert [each for each in keys if f"`{each.removesuffix('_ci')}`" not in MANUAL] == []
