"""What the first release wrote must keep its meaning.

The files in samples/ stand for those that users hold. Add to them, and never make them again.
"""

import csv
import json
import struct
import tomllib
import zlib
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from harqcomb import Results, Settings, SettingsError
from harqcomb.files.transfer import Assembler, Receipt
from harqcomb.harq.reports.ends import Shaper
from harqcomb.link.feedback import Feedback, FeedbackError
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError, Header, HeaderFormat
from harqcomb.settings.radio import Radio, split_radio
from harqcomb.settings.scenarios import read_scenario
from support.commands import command
from support.released import SAMPLES, counting_payloads, stored

CONTENT = b"gr-harqcomb, format 1\n"
RECORDINGS = ["as-written", "two-rounds", "four-antennas", "pusc", "single-carrier"]


def ids(entry):
    return " ".join(map(str, entry["settings"].values()))


@pytest.mark.parametrize("name", RECORDINGS)
def test_rx_decodes_a_recording_with_no_flags(name, capfd, tmp_path):
    ran = command(capfd, "rx", "--radio", SAMPLES / name, "--receive", tmp_path / "copy", "--json")
    assert ran.status == 0 and (tmp_path / "copy").read_bytes() == CONTENT


def test_the_rounds_of_a_recording_are_combined(capfd):
    line = "rx", "--radio", SAMPLES / "two-rounds", "--json"
    assert command(capfd, *line).result["delivered_by_round"] == [0, 1]
    assert command(capfd, *line, "--combiner", "none").status == 1


def header_of(framing, sent):
    streams = framing.settings.streams
    choices = (5,) * streams if framing.settings.adapt else ()
    return Header(0xA1B2C3D4, 70_002, 1, (70_000,) * streams, (sent,) * streams, False, choices)


def symbols_checksum(framing):
    """Of every round of a packet. The rounding leaves only which point was sent where."""
    payloads, checksum = counting_payloads(framing), 0
    for sent in range(framing.settings.rounds):
        header = header_of(framing, sent)
        if framing.ladder:
            symbols = framing.ladder.encode(header, payloads)
        else:
            symbols = framing.layout.encode(payloads, header.transmission(framing.blocks))
        points = np.rint(20 * np.stack([symbols.real, symbols.imag])).astype(np.int8)
        checksum = zlib.crc32(points.tobytes(), checksum)
    return checksum


@pytest.mark.parametrize("entry", stored("frames.json"), ids=ids)
def test_every_code_and_scheme_sends_the_same_header_and_symbols(entry):
    framing = Framing(Settings.from_mapping(entry["settings"]))
    assert framing.headers.unpack(bytes.fromhex(entry["header"])) == header_of(framing, 1)
    assert framing.headers.pack(header_of(framing, 1)).hex() == entry["header"]
    assert symbols_checksum(framing) == entry["symbols"]


def test_a_header_is_as_documented():
    code = zlib.crc32(b"wimax:2304:1/2 2304 2 chase") & 0xFF
    data = struct.pack("<BBII HBB HBB", 1, 3, 77, 0x10002, 0xFFFF, 0x22, code, 2, 0x20, code)
    header = Header(77, 0x10002, 3, (0xFFFF, 0x10002), (1, -1))
    assert HeaderFormat(Settings()).unpack(data) == header


@pytest.mark.parametrize(
    ("body", "meaning"),
    [
        ("4851 01 00 4d000000 09000100 03000000 830081", Feedback(77, 65545, b"\x83\x00\x81")),
        ("4851 01 01 4d000000 09000000 01000000 80 00", Feedback(77, 9, b"\x80", report=b"\0")),
        (
            "4851 01 02 4d000000 09000000 02000000 8180 78797a7b 50515253",
            Feedback(77, 9, b"\x81\x80", qualities=b"xyz{PQRS"),
        ),
    ],
)
def test_each_kind_of_feedback_is_as_documented(body, meaning):
    message = bytes.fromhex(body) + struct.pack("<I", zlib.crc32(bytes.fromhex(body)))
    assert Feedback.unpack(message) == meaning and meaning.pack() == message


def built_on(framing, message):
    """A few projections of the second round that a sender builds on a report."""
    shaper = Shaper(framing.reports)
    shaper.report = framing.reports.read(Feedback.unpack(message).report)
    signal = shaper.shape(header_of(framing, 1), counting_payloads(framing)).signal.ravel()
    chirps = np.exp(1j * np.outer([0.1, 0.2, 0.3], np.arange(signal.size) ** 2))
    return (chirps @ signal).view(float)


@pytest.mark.parametrize("entry", stored("reports.json"), ids=ids)
def test_a_report_of_channel_output_or_state_gives_the_same_next_frame(entry):
    framing = Framing(Settings.from_mapping(entry["settings"]))
    message = (SAMPLES / entry["message"]).read_bytes()
    assert built_on(framing, message) == pytest.approx(entry["next"], abs=0.01)


def test_a_receipt_is_as_documented():
    assert Receipt.unpack(bytes.fromhex("4852 01 01 07000000 09000000")) == (True, 7, 9)


def test_results_are_read_whole_and_give_the_same_table(tmp_path, capfd):
    results, plain = Results.load(SAMPLES / "results.json"), stored("results.json")
    assert results.to_json() == plain
    for label, own in results.receivers.items():
        given = results.settings | own | {"snr": 0}
        assert given.items() <= Settings.from_mapping(given).to_mapping().items()
        expected = [each["undecoded"][1] for each in plain["points"] if each["receiver"] == label]
        assert results.curve("undecoded", 2, label)[1].tolist() == expected
    results.save(tmp_path / "results.csv")
    tables = [(each / "results.csv").read_text("utf-8-sig") for each in (SAMPLES, tmp_path)]
    for then, now in zip(*(csv.DictReader(each.splitlines()) for each in tables), strict=True):
        assert then.items() <= now.items()
    assert command(capfd, "plot", SAMPLES / "results.json", "--out", tmp_path / "a.svg").status == 0


def test_a_scenario_with_every_key_keeps_its_values():
    radio, link = split_radio(read_scenario(SAMPLES / "scenario.toml"))
    radio = Radio(**radio)
    read = {each.name.replace("_", "-"): getattr(radio, each.name) for each in fields(radio)}
    read = json.loads(json.dumps(read | Settings(**link).to_mapping() | {"format": 1}))
    plain, released = tomllib.loads((SAMPLES / "scenario.toml").read_text()), stored("surface.json")
    assert {key: read[key] for key in plain} == plain
    assert plain.keys() == {"format", *released["defaults"], *released["radio defaults"]}


def test_later_files_are_refused_by_their_format(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("results.json", "scenario.toml", "as-written.sigmf-meta"):
        text = (SAMPLES / name).read_text().replace("format = 1", "format = 2")
        Path(name).write_text(text.replace('format": 1', 'format": 2'))
    Path("as-written.sigmf-data").touch()
    for line in (
        "plot results.json",
        "sim --snr 0 --out results.json",
        "sim --config scenario.toml",
        "rx --radio as-written",
    ):
        ran = command(capfd, *line.split())
        assert ran.status == 2 and "has format 2, and this release reads 1" in ran.err


def test_later_messages_are_refused_by_their_format():
    with pytest.raises(ForeignHeaderError, match="frame format 3, and this release reads up to 2"):
        HeaderFormat(Settings()).unpack(b"\3" + bytes(17))
    with pytest.raises(FeedbackError, match="format 2; this release reads 1"):
        Feedback.unpack(b"HQ\2" + bytes(30))
    with Assembler(None) as assembler:
        assembler.add(b"HF\2" + bytes(30))
    assert (assembler.foreign, assembler.size) == (1, 0)
    assert Receipt.unpack(b"HR\2" + bytes(9)) is None


def test_keys_that_a_later_release_adds_to_results_are_passed_over(tmp_path):
    later = stored("results.json") | {"note": "new"}
    later["points"][0] |= {"remark": "new", "histogram": [1, 2]}
    (tmp_path / "a.json").write_text(json.dumps(later))
    results = Results.load(tmp_path / "a.json")
    results.save(tmp_path / "a.csv")
    assert "remark" not in (tmp_path / "a.csv").read_text()
    with pytest.raises(SettingsError, match="no measure"):
        results.curve("remark", receiver=later["points"][0]["receiver"])
