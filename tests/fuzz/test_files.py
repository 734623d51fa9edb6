"""Any settings or file either work or are refused in one line, and take little memory."""

import json
from contextlib import closing, contextmanager
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from harqcomb import Results, Settings, SettingsError, plot
from harqcomb.coding.ldpc.matrix_file import read_matrix
from harqcomb.files.replay import RecordingReader
from harqcomb.settings.radio import Radio, split_radio
from harqcomb.settings.scenarios import read_scenario
from harqcomb.sim.ranges import MAX_POINTS, snr_values
from harqcomb.sim.study import Study
from harqcomb.version import __version__
from support.fuzzing import altered, damaged, fuzz, little_memory, values
from support.released import SAMPLES, stored

NAMES = [each.name for kind in (Settings, Radio) for each in fields(kind)]
WORDS = [
    "file:",
    "wimax:",
    "nr:",
    "group:",
    "uniform:",
    ":",
    "#",
    "x",
    ",",
    "z9",
    "1",
    "64",
    "99999",
    "M",
    "e",
    "-",
    ".",
    "~/",
    "none",
]
PHRASES = st.lists(st.sampled_from([*WORDS, "\0", "a" * 300]), max_size=5).map("".join)
MATRICES = [
    b"4 2\n2 3\n1 2 2 1\n3 3\n1 0\n1 2\n1 2\n2 0\n1 2 3\n2 3 4\n",
    b"Z = 27\n1 2 -1 0\n5 - 26 0\n",
    b"4 2 27\n1,2,-1,0\n5,7,26,0\n0,1,1,1\n",
    b"1 0 1 1\n0 1 1 0\n",
]
RESULTS = stored("results.json") | {"version": __version__}
METADATA = stored("pusc.sigmf-meta")
METADATA["global"] |= {"core:dataset": "a.sigmf-data", "core:trailing_bytes": 4}
METADATA["captures"] += [{"core:sample_start": 9, "core:global_index": 20, "core:header_bytes": 0}]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    (folder / "a.sigmf-data").write_bytes(bytes(range(256)))
    return folder


@contextmanager
def works_or_is_refused():
    with little_memory():
        try:
            yield
        except SettingsError as error:
            assert 0 < len(str(error)) < 1000


def as_json(good):
    text = json.dumps(good).encode()
    return altered(good).map(lambda each: json.dumps(each).encode()) | damaged(text)


def check_settings(given):
    radio, link = split_radio(given)
    Radio(**radio)
    settings = Settings(**link)
    assert Settings.from_mapping(json.loads(json.dumps(settings.to_mapping()))) == settings


@fuzz(300)
@given(st.dictionaries(st.sampled_from(NAMES), values | PHRASES, min_size=1, max_size=2))
def test_settings(given):
    with works_or_is_refused():
        check_settings(given)


@fuzz(100)
@given(values | PHRASES)
def test_snrs(given):
    with works_or_is_refused():
        assert 1 <= len(snr_values(given)) <= MAX_POINTS


@fuzz(100)
@given(data=damaged((SAMPLES / "scenario.toml").read_bytes()))
def test_scenarios(data, folder):
    (folder / "a.toml").write_bytes(data)
    with works_or_is_refused():
        check_settings(read_scenario(folder / "a.toml"))


@fuzz(200)
@given(
    st.sampled_from(MATRICES).flatmap(damaged),
    st.sampled_from(["", "", "", "z27", "z0", "z999999999", "rows-first", "columns-first"]),
)
def test_matrices(data, option):
    with works_or_is_refused():
        assert 0 < len(read_matrix(data, option).punctured) <= 1 << 16


@fuzz(100)
@given(data=as_json(RESULTS))
@example(data=json.dumps(RESULTS | {"settings": {"snr": float("inf")}}).encode())
def test_results_that_are_read_and_resumed(data, folder):
    (folder / "a.json").write_bytes(data)
    with works_or_is_refused():
        results = Results.load(folder / "a.json")
        results.save(folder / "b.csv")
        results.save(folder / "b.json")
        assert Results.load(folder / "b.json") == results
        link = Settings.from_mapping(RESULTS["settings"] | {"snr": 0})
        Study({"Kalman": link}, folder / "a.json", overwrite=False).save(now=True)


@fuzz(10)
@given(data=altered(RESULTS), measure=st.sampled_from(["undecoded", "goodput", "work.iterations"]))
def test_results_that_are_drawn(data, measure, folder):
    (folder / "a.json").write_text(json.dumps(data))
    try:
        assert plot(Results.load(folder / "a.json"), measure, out=folder / "a.svg").axes
    except SettingsError as error:
        assert str(error)


@fuzz(150)
@given(data=as_json(METADATA))
def test_recordings(data, folder):
    (folder / "a.sigmf-meta").write_bytes(data)
    with works_or_is_refused(), closing(RecordingReader(folder / "a")) as reader:
        assert (reader.read(np.zeros((reader.channels, 200), np.complex64)) or 0) <= 128
        reader.check_antennas(Settings(**reader.settings))
