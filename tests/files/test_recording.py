import json
import os
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pytest
import sigmf

from harqcomb.files.recording import RecordingWriter
from harqcomb.files.replay import RecordingReader
from harqcomb.settings import Settings, SettingsError

SAMPLES = np.random.default_rng(0).standard_normal((3, 140_000), np.float32).view(np.complex64)


@pytest.fixture
def name(tmp_path):
    described = Settings(antennas="2x3", rounds=2, snr=3).to_mapping()
    with RecordingWriter(tmp_path / "link.v1", 3, described) as writer:
        writer.write(SAMPLES[:, :5])
        writer.write(SAMPLES[:, 5:])
    return tmp_path / "link.v1"


def read_all(name, size):
    reader, pieces, room = RecordingReader(name), [], np.empty((3, size), np.complex64)
    while (count := reader.read(room)) is not None:
        pieces.append(room[:, :count].copy())
    reader.close()
    return np.concatenate(pieces, axis=1)


def test_the_sigmf_library_reads_what_is_written(name):
    recording = sigmf.sigmffile.fromfile(f"{name}.sigmf-meta")
    recording.validate()
    assert np.array_equal(recording.read_samples().T, SAMPLES)
    assert recording.get_global_field("core:sample_rate") == 11.2e6


@pytest.mark.parametrize(
    ("suffix", "size"), [("", 1000), (".sigmf-meta", 70_000), (".sigmf-data", 99_999)]
)
def test_it_is_read_in_pieces_of_any_size(name, suffix, size):
    assert np.array_equal(read_all(f"{name}{suffix}", size), SAMPLES)


def test_a_cut_off_recording_gives_its_whole_samples(name):
    with name.with_name("link.v1.sigmf-data").open("r+b") as file:
        file.truncate(1000 * 24 + 13)
    assert np.array_equal(read_all(name, 300), SAMPLES[:, :1000])


def test_the_receiver_is_told_the_link_but_not_the_channel(name):
    reader = RecordingReader(name)
    reader.close()
    assert reader.settings["rounds"] == 2 and not {"snr", "channel", "seed"} & set(reader.settings)


def test_a_failed_run_leaves_the_earlier_recording(name):
    with pytest.raises(KeyboardInterrupt), RecordingWriter(name, 1, Settings().to_mapping()) as new:
        new.write(SAMPLES[:1])
        raise KeyboardInterrupt
    assert np.array_equal(read_all(name, 9999), SAMPLES)
    assert len(list(name.parent.iterdir())) == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"core:datatype": "rf32_le"}, "real-valued"),
        ({"core:datatype": "cf16_le"}, "not one of"),
        ({"core:dataset": "other.bin"}, "other.bin is missing"),
        ({"core:num_channels": "2"}, "num_channels"),
        ({"core:num_channels": 10**9}, "num_channels"),
        ({"harqcomb:format": 2}, "format 2"),
        ({"harqcomb:settings": []}, "not an object"),
        ({"harqcomb:settings": {"round": 1}}, "Did you mean rounds"),
        ("[]", "no global object"),
        ("{", "not SigMF"),
    ],
)
def test_bad_metadata_is_refused_with_the_cause(name, changes, cause):
    meta = name.with_name("link.v1.sigmf-meta")
    if isinstance(changes, dict):
        changes = json.dumps({"global": json.loads(meta.read_text())["global"] | changes})
    meta.write_text(changes)
    with pytest.raises(SettingsError, match=cause):
        RecordingReader(name)


def test_notes_and_gaps_are_valid_sigmf_and_a_radio_run_survives_ctrl_c(tmp_path):
    radio = {"model": "B210", "frequency": 2.45e9}
    writer = RecordingWriter(tmp_path / "air", 3, Settings().to_mapping(), radio)
    with pytest.raises(KeyboardInterrupt), writer:
        for lost in (7, 20):
            writer.write(SAMPLES[:, :100])
            writer.skip(lost)
        writer.write(SAMPLES[:, :100])
        writer.annotate({"start": 5, "frame": 3, "rounds": (0, 1), "snr": float("nan")}, 50)
        raise KeyboardInterrupt
    recording = sigmf.sigmffile.fromfile(tmp_path / "air.sigmf-meta")
    recording.validate()
    assert [each["core:global_index"] for each in recording.get_captures()] == [0, 107, 227]
    assert [each["core:label"] for each in recording.get_annotations()] == ["frame 3"]
    with closing(RecordingReader(tmp_path / "air")) as reader:
        assert reader.gaps == {100: 7, 200: 20}


# I and Q of three samples, as shares of full scale that every type holds exactly.
PARTS = np.array([0, 0.5, -1, 0.25, -0.125, 0.75])
STORED = {
    "cf32": PARTS.astype("f4"),
    "ci32": (PARTS * 2**31).astype("i4"),
    "ci16": (PARTS * 2**15).astype("i2"),
    "ci8": (PARTS * 128).astype("i1"),
    "cu8": (PARTS * 128 + 128).astype("u1"),
}


def read_small(name, raw_type=None):
    with closing(RecordingReader(name, raw_type)) as reader:
        room = np.zeros((reader.channels, 9), np.complex64)
        return room[:, : reader.read(room)].view(np.float32).tolist(), reader.cut


@pytest.mark.parametrize("order", ["", "_le", "_be"])
@pytest.mark.parametrize("kind", STORED)
def test_every_type_is_read_raw_and_with_metadata_as_loose_as_sdrangels(kind, order, tmp_path):
    (STORED[kind].byteswap() if order == "_be" else STORED[kind]).tofile(tmp_path / "x.sigmf-data")
    assert read_small(tmp_path / "x.sigmf-data", kind + order) == ([list(PARTS)], "")
    about = {"core:datatype": kind + order, "core:version": "0.0.2", "sdrangel:rx_bits": 24}
    metadata = {"global": about, "captures": [{"core:length": 3, "core:frequency": 4.3e8}]}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(metadata))
    assert read_small(tmp_path / "x") == ([list(PARTS)], "")


def test_raw_files_are_one_an_antenna_and_their_type_is_never_guessed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STORED["ci16"].tofile("a.sc16")
    (-STORED["cf32"][:4]).tofile("b.cfile")
    rows, cut = read_small("a.sc16,b.cfile")
    assert rows == [list(PARTS[:4]), list(-PARTS[:4])] and "differ in length" in cut
    STORED["ci16"].tofile("usrp_samples.dat")
    with pytest.raises(SettingsError, match="give its --sample-format"):
        read_small("usrp_samples.dat")


def test_a_header_and_a_trailer_are_passed_over(tmp_path):
    (tmp_path / "x.wav").write_bytes(b"head!" + STORED["ci8"].tobytes() + b"tail")
    about = {"core:datatype": "ci8", "core:dataset": "x.wav", "core:trailing_bytes": 4}
    metadata = {"global": about, "captures": [{"core:header_bytes": 5}]}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(metadata))
    assert read_small(tmp_path / "x") == ([list(PARTS)], "")


def test_archives_are_read_in_place(name, tmp_path):
    sigmf.sigmffile.fromfile(f"{name}.sigmf-meta").archive(tmp_path / "packed.sigmf")
    with tarfile.open(tmp_path / "small.sigmf.gz", "w:gz", compresslevel=1) as archive:
        for ending in (".sigmf-meta", ".sigmf-data"):
            archive.add(f"{name}{ending}", f"small/small{ending}")
    with zipfile.ZipFile(tmp_path / "zipped.sigmf.zip", "w") as archive:
        for ending in (".sigmf-meta", ".sigmf-data"):
            archive.write(f"{name}{ending}", f"zipped{ending}")
    for each in ("packed.sigmf", "packed", "small.sigmf.gz", "zipped"):
        assert np.array_equal(read_all(tmp_path / each, 50_000), SAMPLES)
    os.truncate(tmp_path / "small.sigmf.gz", 1_200_000)
    kept = read_all(tmp_path / "small", 50_000)
    assert kept.size and np.array_equal(kept, SAMPLES[:, : kept.shape[1]])
    (tmp_path / "packed.sigmf").write_text("no archive")
    with pytest.raises(SettingsError, match="not a SigMF archive"):
        RecordingReader(tmp_path / "packed")


def test_an_archive_with_a_password_is_refused(name, tmp_path):
    with zipfile.ZipFile(tmp_path / "locked.sigmf.zip", "w") as archive:
        archive.write(f"{name}.sigmf-meta", "locked.sigmf-meta")
        archive.infolist()[0].flag_bits |= 1
    with pytest.raises(SettingsError, match="has a password"):
        RecordingReader(tmp_path / "locked")


def test_a_missing_data_file_is_named(name):
    name.with_name("link.v1.sigmf-data").unlink()
    with pytest.raises(SettingsError, match=r"link\.v1\.sigmf-data is missing"):
        RecordingReader(name)
