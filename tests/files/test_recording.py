import json

import numpy as np
import pytest
import sigmf

from harqcomb.files.recording import RecordingReader, RecordingWriter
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
        ({"core:datatype": "rf32_le"}, "rf32_le"),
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
