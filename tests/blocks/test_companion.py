"""The block definitions and the example flowgraphs."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from gnuradio import gr, harqcomb

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "apps").glob("*.grc"))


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
    assert made == {f"harqcomb.{c.__name__}" for c in classes if issubclass(c, gr.basic_block)}
    assert all(each["documentation"] for each in definitions)


@pytest.mark.parametrize("name", ["one_block", "staged", "staged_qr"])
def test_an_example_delivers_its_data_and_ends(name, scripts, tmp_path):
    flags = "--output", "copy", "--feedback-address", "ipc://feedback"
    ran = execute(tmp_path, scripts / f"{name}.py", *flags)
    assert ran.returncode == 0, ran.stderr
    assert (tmp_path / "copy").read_bytes() == b"".join(b"%09d\n" % line for line in range(20000))


def test_an_exception_ends_a_generated_script_with_a_failure(scripts, tmp_path):
    program = (
        "import runpy; from gnuradio import harqcomb\n"
        "harqcomb.MimoDetector._take = lambda *_: 1 / 0\n"
        f"runpy.run_path({str(scripts / 'staged.py')!r}, run_name='__main__')"
    )
    ran = execute(tmp_path, "-c", program, "--feedback-address", "ipc://feedback")
    assert ran.returncode == 1
    assert "harqcomb: MIMO Detector failed: ZeroDivisionError" in ran.stderr
