"""Released names and defaults. Scripts and scenario files depend on them, so they may only grow."""

import ast
import itertools
import re

import pytest

from harqcomb import Settings
from support import surface
from support.commands import SHORT, command
from support.released import RELEASES, SAMPLES, SURFACES, stored

DOCS = SAMPLES.parents[2] / "docs"
MANUAL = "".join(page.read_text() for page in DOCS.glob("*.md"))
LINES = {
    "loopback": f"--send /dev/null {' '.join(SHORT)}",
    "tx": f"--send /dev/null --radio air {' '.join(SHORT)}",
    "rx": f"--radio {SAMPLES / 'two-rounds'}",
    "sim": "--snr 0 --modulation qpsk --packets 1 --workers 1",
    "plot": f"{SAMPLES / 'results.json'} --out a.svg",
    "nr": f"decode {SAMPLES / '0.2/grants.json'}",
}


def help_of(name, capfd):
    with pytest.raises(SystemExit):
        command(capfd, name, "--help")
    return capfd.readouterr().out


def flags_of(name, capfd):
    listed = re.findall(r"^  (--.*?)(?:  |$)", help_of(name, capfd), re.MULTILINE)
    return set(re.findall(r"--[\w-]+", " ".join(listed)))


def printed_keys(name, capfd):
    result = command(capfd, name, *LINES[name].split(), "--json").result
    return [*result, *result.get("points", result.get("blocks", [()]))[0]]


def documented(word):
    return re.search(rf"[`\s|]{re.escape(word)}(?![\w-])", MANUAL)


def released(kind, name):
    """The words that any release had."""
    return {word for each in SURFACES for word in each[kind].get(name, "").split()}


@pytest.mark.parametrize("name", SURFACES[-1]["flags"])
def test_a_command_keeps_its_flags_and_the_manual_has_them(name, capfd):
    own = released("flags", name)
    link, radio = ({f"--{x}" for x in SURFACES[-1][key]} for key in ("defaults", "radio defaults"))
    shared = {"loopback": link, "sim": link, "tx": link | radio, "rx": link | radio}
    assert flags_of(name, capfd) >= own | shared.get(name, set())
    assert [each for each in own - link - radio if not documented(each)] == []


@pytest.mark.parametrize(("name", "kind"), [("reproduce", "papers"), ("bench", "rows")])
def test_a_command_keeps_what_it_can_run(name, kind, capfd):
    assert set(SURFACES[-1][kind].split()) <= set(re.findall(r"[\w-]+", help_of(name, capfd)))


@pytest.mark.parametrize("then", SURFACES, ids=RELEASES)
def test_settings_keep_their_names_and_defaults(then):
    simulated = Settings.from_mapping({}, simulation=True).to_mapping()
    assert then["defaults"].items() <= Settings().to_mapping().items()
    assert (then["defaults"] | then["sim defaults"]).items() <= simulated.items()


@pytest.mark.parametrize("name", SURFACES[-1]["keys"])
def test_json_keeps_its_keys_and_the_manual_has_them(name, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = released("keys", name)
    assert keys <= set(printed_keys(name, capfd))
    assert [each for each in keys if f"`{each.removesuffix('_ci')}`" not in MANUAL] == []


def parameters(signature):
    """Names in their order, and the defaults. What has none has `None`."""
    given = ast.parse(f"def f{signature}: ...").body[0].args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults + given.kw_defaults
    pairs = zip(given.args + given.kwonlyargs, defaults, strict=True)
    named = {each.arg: default and ast.unparse(default) for each, default in pairs}
    return [each.arg for each in given.args], named, (bool(given.vararg), bool(given.kwarg))


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_from_python_is_still_taken(release):
    now = surface.signatures("harqcomb", "harqcomb.nr", "gnuradio.harqcomb")
    for name, signature in stored(f"{release}/programming.json")["python"].items():
        assert name in now
        if signature:
            order, defaults, stars = parameters(signature)
            new_order, new_defaults, new_stars = parameters(now[name])
            assert new_order[: len(order)] == order, name
            assert defaults.items() <= new_defaults.items(), name
            assert all(new_defaults[added] for added in new_defaults.keys() - defaults), name
            assert all(itertools.compress(new_stars, stars)), name


@pytest.mark.parametrize("release", RELEASES)
def test_companion_keeps_its_blocks_parameters_choices_and_ports(release):
    now = surface.companion(DOCS.parent / "grc")
    for block, words in stored(f"{release}/programming.json")["companion"].items():
        assert set(words.split()) <= set(now[block].split()), block
