"""The manual's examples run, its links lead somewhere, and its generated page is current."""

import doctest
import importlib
import json
import re
import runpy
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.cli import bench, grc, reproduce
from harqcomb.cli.options import given_radio, given_settings
from harqcomb.settings.radio import Radio
from harqcomb.settings.scenarios import preset_names
from support import ldpc
from support.commands import command, outcome, process, random_file
from support.manual import PAGES, ROOT, blocks, commands, commands_in_text


def examples(language):
    found = ((page, code) for page in PAGES for code in blocks(page, language))
    return [pytest.param(code, id=page.name) for page, code in found]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The files that the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    random_file(tmp_path / "photo.jpg", 10_000)
    shifts = np.random.default_rng(0).integers(0, 27, (3, 6))
    Path("wifi.txt").write_text(ldpc.table(shifts))
    Path("mackay.alist").write_text(ldpc.alist(ldpc.dense(shifts, 27)))
    return tmp_path


@pytest.mark.parametrize("code", examples("python"))
def test_a_python_example_runs(code, folder):
    names = {}
    exec(code, names)
    assert len(names) > 1


@pytest.mark.parametrize("code", examples("toml"))
def test_a_scenario_runs(code, folder, capfd):
    Path("scenario.toml").write_text(code)
    ran = command(capfd, *made_small(["sim", "--config", "scenario.toml", "--snr", "30", "--json"]))
    assert ran.status == 0 and ran.result["points"][0]["per"] < 1, ran.err


@pytest.mark.parametrize("code", examples("json"))
def test_json_is_valid(code):
    assert json.loads(code)


def check_arguments(name, args):
    """What a command checks before it starts to work."""
    if "preset" in args:
        given = given_settings(args)
        Settings.from_mapping(given, simulation=name == "sim")
        if str(getattr(args, "radio", "")).startswith(("uhd:", "soapy:")) and args.config:
            Radio(**given_radio(args))
    if name == "reproduce":
        reproduce._chosen(args.paper)
    if name == "bench":
        bench._chosen(args)
    for file in args.files if name == "grc" else ():
        grc._flowgraph(file, ROOT / "apps")
    return 0


def parse(words, capfd, monkeypatch):
    name = words[0]
    if "..." in words:
        rest = {"tx": ["--send", "photo.jpg"], "rx": []}[name] + ["--radio", "uhd:type=b200"]
        words = [name, *rest, *(each for each in words[1:] if each != "...")]
    with monkeypatch.context() as patch:
        patch.setattr(f"harqcomb.cli.{name}.run", lambda args: check_arguments(name, args))
        ran = command(capfd, *words)
    assert ran.status == 0, (words, ran.err)


def can_run(words):
    """It needs no radio, other host, cluster or display, and does not take minutes."""
    needs = ("uhd:", "soapy:", "...", "--scheduler", "--gui")
    quick = words[0] in ("sim", "plot", "loopback", "tx", "rx", "keys")
    return quick and not any(word.startswith(needs) for word in words)


def made_small(words):
    """Of two flags the later counts. Sockets become files, so that tests share no port."""
    words = [word.replace("tcp://127.0.0.1:", "ipc://") for word in words]
    if words[0] == "sim":
        snr = re.split("[:,]", words[words.index("--snr") + 1])[:2][-1]
        return [*words, "--snr", snr, "--packets", "1", "--seconds", "0.001", "--workers", "1"]
    return [*words, "--send", "photo.jpg"] if words[0] == "loopback" else words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_of_a_page_parse_and_run_in_order(page, folder, capfd, monkeypatch):
    assert not re.search(r"^(\./run|harqcomb) ", "".join(blocks(page, "")), re.MULTILINE)
    Path("lab.toml").write_text("".join(blocks(page, "toml")[:1]))
    for words in commands_in_text(page):
        parse(words, capfd, monkeypatch)
    for script in blocks(page, "sh"):
        with ExitStack() as stack:
            receivers = []
            for words in commands(script):
                parse(words, capfd, monkeypatch)
                if not can_run(words):
                    if "--record" not in words:
                        continue
                    words = ["loopback", "--record", words[words.index("--record") + 1]]
                words = made_small(words)
                if words[0] == "rx" and any(word.startswith("ipc:") for word in words):
                    receivers.append(stack.enter_context(process(*words)))
                    continue
                ran = command(capfd, *words)
                said = re.sub(r".*runs were cut short.*", "", ran.err)  # by this test's limits
                assert ran.status == 0 and "warning:" not in said, (words, ran.err)
            assert all(outcome(each).status == 0 for each in receivers)
        if Path("copy.jpg").exists():
            assert Path("copy.jpg").read_bytes() == Path("photo.jpg").read_bytes()


@pytest.mark.parametrize("name", ["settings.link", "combining.combiners", "sim.simulate"])
def test_docstring_examples_hold(name):
    failed, tried = doctest.testmod(importlib.import_module(f"harqcomb.{name}"))
    assert tried and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text().partition("## Manual")[2])
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


def test_the_settings_page_is_current():
    script = runpy.run_path(str(ROOT / "docs/make_settings_page.py"))
    assert script["TARGET"].read_text() == script["page"]()


def test_the_settings_page_lists_every_preset():
    table = (ROOT / "docs/settings.md").read_text().split("## Presets")[1].split("\n## ")[0]
    first_column = "".join(re.findall(r"(?m)^\|([^|]*)", table))
    assert sorted(re.findall(r"`([\w-]+)`", first_column)) == sorted(preset_names())


def test_a_clean_link_carries_the_rate_that_the_settings_page_gives(tmp_path, capfd):
    row = re.search(r"\| `16qam` \| ([\d,]+) B, ([\d.]+)", (ROOT / "docs/settings.md").read_text())
    size, rate = int(row[1].replace(",", "")), float(row[2])
    random_file(tmp_path / "data", 79 * size)  # with its own headers it takes 80 packets
    flags = "--send", tmp_path / "data", "--channel", "awgn", "--snr", 30, "--json"
    result = command(capfd, "loopback", *flags).result
    assert result["packets_delivered"] == 80
    assert result["goodput_bps"] * 80 / 79 == pytest.approx(1e6 * rate, rel=0.005)


def test_every_figure_is_shown():
    shown = re.findall(r"figures/([\w.-]+)\)", "".join(page.read_text() for page in PAGES))
    assert set(shown) == {path.name for path in (ROOT / "docs/figures").iterdir()}
