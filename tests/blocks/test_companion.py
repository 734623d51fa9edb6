"""The block definitions and the example flowgraphs."""

import argparse
import os
import runpy
import shutil
import signal
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import yaml

from gnuradio import gr, harqcomb
from gnuradio.harqcomb import companion
from harqcomb.cli import grc
from support import virtual_radio
from support.commands import command, outcome
from support.hosts import Host, wait_until

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "apps").glob("*.grc"))
LINES = b"".join(b"%09d\n" % line for line in range(20000))


def execute(directory, *words):
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    line = [sys.executable, *map(str, words)]
    return subprocess.run(
        line, cwd=directory, env=environment, capture_output=True, text=True, timeout=240
    )


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    directory = tmp_path_factory.mktemp("grcc")
    compiled = execute(directory, shutil.which("grcc"), "-o", directory, *EXAMPLES)
    assert compiled.returncode == 0, compiled.stdout + compiled.stderr
    return directory


def test_the_settings_block_is_current():
    script = runpy.run_path(str(ROOT / "grc" / "make_settings_block.py"))
    advice = "run: .venv/bin/python grc/make_settings_block.py"
    assert script["TARGET"].read_text() == script["block_definition"](), advice


def test_every_block_has_a_documented_definition():
    definitions = [yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/harqcomb_*.yml")]
    made = {each["templates"]["make"].partition("(")[0] for each in definitions}
    exported = [getattr(harqcomb, name) for name in harqcomb.__all__]
    classes = [each for each in exported if isinstance(each, type)]
    kinds = gr.basic_block, gr.hier_block2
    assert made == {f"harqcomb.{c.__name__}" for c in classes if issubclass(c, kinds)}
    assert {each["category"] for each in definitions} == {"[HARQ Combining]"}
    assert all(each["documentation"] for each in definitions)


@pytest.mark.parametrize("name", ["one_block", "staged", "staged_qr", "output_feedback"])
def test_an_example_delivers_its_data_and_ends(name, scripts, tmp_path):
    flags = "--output", "copy", "--feedback-address", "ipc://feedback"
    ran = execute(tmp_path, scripts / f"{name}.py", *flags)
    assert ran.returncode == 0, ran.stderr
    assert (tmp_path / "copy").read_bytes() == LINES


def test_the_first_example_follows_its_controls(scripts, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    program = """
from PyQt5 import Qt
from first import first
application, graph = Qt.QApplication([]), first()
def rounds(wanted):
    while not (graph.view._window and wanted in graph.view._window.status.text()):
        application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
    before = graph.receiver.counters()
    while (now := graph.receiver.counters())["frames_detected"] < before["frames_detected"] + 64:
        application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
    sent, got = (now[name] - before[name] for name in ("transmissions", "packets_delivered"))
    print(sent / got)
graph.start()
rounds("combiner kalman")
graph.set_combiner("llr")
rounds("combiner llr")
graph.set_snr(1000)
graph.set_snr(25)
rounds("SNR 25")
graph.stop()
graph.wait()
"""
    ran = execute(scripts, "-c", program)
    assert ran.returncode == 0, ran.stderr
    kalman, llr, strong = map(float, ran.stdout.splitlines()[-3:])
    assert llr > 1.3 * kalman and strong < 1.1
    assert "the settings stay as they were: snr" in ran.stderr


def test_refused_disabled_or_renamed_settings_keep_the_wires_and_unused_fields_hide(tmp_path):
    program = f"""
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
platform = Platform(version=gr.version(), prefs=gr.prefs())
platform.build_library()
graph = platform.make_flow_graph({str(ROOT / "apps" / "one_block.grc")!r})
link = graph.get_block("link")
def change(name, value):
    link.params[name].set_value(value)
    graph.rewrite()
    graph.validate()
    return " ".join(link.get_error_messages())
assert not change("rounds", "4")
wires = len(graph.connections)
for name, bad, good in ("rounds", "16", "4"), ("antennas", "2x", "2x2"), ("snr", "typo", "9"):
    assert f"{{name}} = " in change(name, bad)
    assert not change(name, good) and graph.is_valid() and len(graph.connections) == wires
assert not change("id", "other") and not graph.is_valid()
assert not change("id", "link") and graph.is_valid() and len(graph.connections) == wires
link.state = "disabled"
graph.rewrite()
platform.save_flow_graph("disabled.grc", graph)
graph = platform.make_flow_graph("disabled.grc")
link = graph.get_block("link")
link.state = "enabled"
assert not change("rounds", "4") and graph.is_valid() and len(graph.connections) == wires
assert link.params["survivors"].hide == "all"
assert not change("detector", "qrm") and link.params["survivors"].hide == "part"
assert not change("chains", "2") and link.params["chains"].hide == "none"
"""
    ran = execute(tmp_path, "-c", program)
    assert ran.returncode == 0, ran.stderr


def test_no_field_comes_or_goes_while_a_word_is_half_typed():
    given = {each.name: each.default for each in fields(harqcomb.Settings)} | {"id": "typed"}

    def hidden(**changes):
        return {name for name in given if companion.hide(given | changes, name, True) == "all"}

    before = hidden()
    assert "survivors" in before and "doppler" not in before
    words = {"channel": "room", "combiner": "combiner", "code": "umts:", "antennas": "2x4"}
    for name, word in (words | {"detector": "mcmc", "hopping": "none"}).items():
        for letters in range(len(word)):
            assert hidden(**{name: word[:letters]}) == before, word[:letters]
    assert "doppler" in hidden(channel="awgn") == hidden(channel="awg")


def test_the_link_view_opens_whole_or_as_large_as_the_screen(scripts, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    program = """
from unittest.mock import patch
from PyQt5 import Qt
from first import first
application = Qt.QApplication([])
for screen in Qt.QSize(1920, 1080), Qt.QSize(700, 500):
    graph = first()
    graph.resize(400, 300)
    with patch.object(Qt.QScreen, "availableSize", lambda _: screen):
        graph.show()
        while not graph.view._has_room:
            application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
    application.processEvents()
    bars = graph.top_scroll.horizontalScrollBar(), graph.top_scroll.verticalScrollBar()
    print(any(bar.maximum() for bar in bars), graph.frameSize() == screen)
"""
    ran = execute(scripts, "-c", program)
    assert ran.stdout.splitlines()[-2:] == ["False False", "True True"], ran.stderr


def test_an_installed_example_opens_as_a_copy_that_is_never_overwritten(tmp_path, monkeypatch):
    installed = tmp_path / "examples" / "harqcomb"
    shutil.copytree(ROOT / "apps", installed)
    monkeypatch.chdir(tmp_path)
    copy = Path(grc._flowgraph("first", installed))
    assert copy == tmp_path / "first.grc"
    assert copy.read_text() == (installed / "first.grc").read_text()
    copy.write_text("mine")
    assert Path(grc._flowgraph("first", installed)).read_text() == "mine"


def test_an_exception_ends_a_generated_script_with_a_failure(scripts, tmp_path):
    program = (
        "import runpy; from gnuradio import harqcomb\n"
        "harqcomb.MimoDetector._take = lambda *_: 1 / 0\n"
        f"runpy.run_path({str(scripts / 'staged.py')!r}, run_name='__main__')"
    )
    ran = execute(tmp_path, "-c", program, "--feedback-address", "ipc://feedback")
    assert ran.returncode == 1
    assert "harqcomb: MIMO Detector failed: ZeroDivisionError" in ran.stderr


def test_the_usrp_examples_carry_their_data_through_the_virtual_radio(scripts, tmp_path):
    device = virtual_radio.device(tmp_path / "air", fifo=5)
    flags = f"--device {device} --sample-rate 1M --feedback-address ipc://feedback".split()
    copy, tuned = tmp_path / "received.txt", [*flags, "--frequency", "433M"]
    with Host(SOAPY_SDR_PLUGIN_PATH=virtual_radio.build()) as host:
        receiver = host.python(scripts / "usrp_rx.py", *tuned, cwd=tmp_path)
        sender = outcome(host.python(scripts / "usrp_tx.py", *tuned, cwd=tmp_path))
        assert sender.status == 0, sender.err
        wait_until(lambda: copy.read_bytes() == LINES, receiver)
        receiver.send_signal(signal.SIGINT)
        assert outcome(receiver).status == 0
    channels = np.load(tmp_path / "channel.npy")
    assert len(channels) >= 18 and channels.shape[2:] == (2, 2)


def test_ping_crosses_the_link_between_two_namespaces(scripts):
    with Host() as near, Host(near) as far:
        link = near.python(scripts / "ip_link.py")
        interfaces = Path(f"/proc/{near.pid}/net/dev")
        wait_until(lambda: interfaces.read_text().count("harq") == 2, link)
        near.bring_up("harq0", "192.0.2.1")
        near.run(f"ip link set harq1 netns {far.pid}")
        far.bring_up("harq1", "192.0.2.2")
        # The TUN block drops what comes before the flowgraph has started.
        near.run("ping -c 1 -i 0.2 -w 80 192.0.2.2")
        assert " 0% packet loss" in near.run("ping -c 3 -i 0.2 -W 60 -s 1400 192.0.2.2")


def test_grc_starts_companion_with_this_python_and_these_blocks(capfd, monkeypatch):
    started = []
    monkeypatch.setattr(os, "execv", lambda _, line: started.append(line) or 0)
    monkeypatch.setenv("GRC_BLOCKS_PATH", "theirs")
    assert "staged_qr" in command(capfd, "grc", "absent").err and not started
    arguments = argparse.Namespace(files=["staged_qr"])
    grc.run(arguments)
    example = str(ROOT / "apps" / "staged_qr.grc")
    (line,) = started
    assert line[0] == sys.executable and line[-2:] == [shutil.which("gnuradio-companion"), example]
    assert os.environ["GRC_BLOCKS_PATH"] == f"theirs:{ROOT / 'grc'}"


def test_the_launcher_hands_the_docstrings_over_in_the_main_thread(tmp_path):
    script = tmp_path / "companion"
    script.write_text(
        "import sys, threading\n"
        "from gi.repository import GLib\n"
        "from gnuradio.grc.core.utils.extract_docs import SubprocessLoader\n"
        "loop = GLib.MainLoop()\n"
        "def finished(): print(threading.current_thread().name, *sys.argv[1:]); loop.quit()\n"
        "loader = SubprocessLoader(print, finished)\n"
        "GLib.idle_add(lambda: (loader.start(), loader.finish()) and None)\n"
        "loop.run()\n"
    )
    line = [sys.executable, "-m", "harqcomb.cli.companion", script, "mine.grc"]
    assert subprocess.check_output(line, text=True, timeout=60) == "MainThread mine.grc\n"


def test_the_launcher_applies_a_typed_word_only_when_it_is_finished(tmp_path):
    """Companion's widgets need a display, so this one only has their names and signals."""
    script = tmp_path / "companion"
    script.write_text("""
import sys
from gi.repository import GLib
class EnumEntryParam:
    _input = "list"
    def _apply_change(self, *cause): print(self.text)
sys.modules["gnuradio.grc.gui.ParamWidgets"] = sys.modules[__name__]
GLib.MainContext.default().iteration(False)
field = EnumEntryParam()
typed = ("letter", True, "list"), ("left", True, "entry", "event"), ("OK", True)
for field.text, field.has_custom_value, *cause in *typed, ("pick", False, "list"):
    field._apply_change(*cause)
""")
    ran = execute(tmp_path, "-m", "harqcomb.cli.companion", script)
    assert ran.stdout.split() == ["left", "OK", "pick"], ran.stderr
