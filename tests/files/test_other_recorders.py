"""Recordings at other rates, collections, and SigMF's ways to count samples."""

import json
import tarfile
from contextlib import closing

import numpy as np
import pytest
import sigmf

from harqcomb.files.replay import RecordingReader
from harqcomb.settings import Settings, SettingsError

RAMP = np.arange(1000).astype(np.complex64)


def record(name, samples, captures=({},), **about):
    """samples: (channels, n) or (n,). The keys are given without `core:`."""
    samples = np.atleast_2d(samples)
    samples.T.astype("<c8").tofile(f"{name}.sigmf-data")
    about = {"datatype": "cf32_le", "num_channels": len(samples), "version": "1.2.0"} | about
    entries = [about, *({"sample_start": 0} | each for each in captures)]
    about, *captures = [{f"core:{key}": value for key, value in e.items()} for e in entries]
    metadata = {"global": about, "captures": captures, "annotations": []}
    name.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    return name


def read(name, size=7001, recorded=None, **link):
    with closing(RecordingReader(name, rate=recorded)) as reader:
        reader.resample_for(Settings(**link))
        room, pieces = np.empty((reader.channels, size), np.complex64), []
        while (count := reader.read(room)) is not None:
            pieces.append(room[:, :count].copy())
    return np.concatenate(pieces, axis=1), reader.gaps


def tones(times):
    """Two antennas, out to the edges of the OFDM band. times: in samples of the link."""
    return np.exp(2j * np.pi * np.multiply.outer([[0.42, -0.1], [-0.42, 0.3]], times)).sum(axis=1)


@pytest.mark.parametrize("step", [0.88, 1.00002, 25 / 11.2, 2, np.pi, 40])
def test_any_ratio_gives_the_signal_at_the_links_rate(step, tmp_path):
    name = record(tmp_path / "x", tones(np.arange(100_000) / step), sample_rate=step * 1e6)
    samples, _ = read(name, sample_rate=1e6)
    assert samples.shape[1] == pytest.approx(100_000 / step, abs=1)
    error = samples - tones(np.arange(samples.shape[1]))
    assert abs(error[:, 100:-100]).max() < 1e-3
    assert np.allclose(read(name, 313, sample_rate=1e6)[0], samples, atol=1e-5)


def test_a_neighbour_beyond_the_links_band_does_not_fold_into_it(tmp_path):
    name = record(tmp_path / "x", np.exp(2j * np.pi * 0.56 / 3 * np.arange(9000)))
    assert abs(read(name, recorded=3e6, sample_rate=1e6)[0][:, 100:-100]).max() < 1e-3


def test_gaps_are_counted_at_the_links_rate(tmp_path):
    captures = {}, {"sample_start": 500, "global_index": 750}
    name = record(tmp_path / "x", RAMP, captures, sample_rate=2.5e6)
    assert read(name, sample_rate=1e6)[1] == {200: 100}


@pytest.mark.parametrize(
    ("rate", "link", "cause"),
    [
        (8e6, {}, r"8 MS/s, which is too low.* 9\.472 MHz wide"),
        (11e6, {"waveform": "single-carrier"}, r"too low.* 11\.2 MHz wide"),
        (0, {}, "core:sample_rate = 0"),
        ("fast", {}, "core:sample_rate = 'fast'"),
    ],
)
def test_a_rate_that_cannot_hold_the_signal_is_named(rate, link, cause, tmp_path):
    with pytest.raises(SettingsError, match=cause):
        read(record(tmp_path / "x", RAMP, sample_rate=rate), **link)


@pytest.mark.parametrize(
    ("offset", "captures", "gaps"),
    [
        (0, [(0, None), (500, 1000)], {500: 500}),
        (0, [(0, 70), (300, None), (500, 570)], {}),
        (9000, [(9000, None), (9500, 9520)], {500: 20}),
        (9000, [(9000, 40), (9500, 560), (9600, 661)], {500: 20, 600: 1}),
        (9000, [(0, 9000), (500, 9520)], {500: 20}),
    ],
)
def test_gaps_follow_the_offset_and_the_global_index(offset, captures, gaps, tmp_path):
    captures = [
        {"sample_start": start} | ({} if index is None else {"global_index": index})
        for start, index in captures
    ]
    samples, found = read(record(tmp_path / "x", RAMP, captures, offset=offset))
    assert found == gaps and np.array_equal(samples[0], RAMP)


def collect(folder, streams):
    path = folder / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    return path


def test_the_librarys_collection_gives_the_antennas_in_its_order(tmp_path):
    record(tmp_path / "a", [RAMP, 2 * RAMP])
    record(tmp_path / "b", -RAMP)
    made = sigmf.SigMFCollection(["b.sigmf-meta", "a.sigmf-meta"], base_path=tmp_path)
    made.tofile(tmp_path / "all")
    files = list(tmp_path.iterdir())
    with tarfile.open(tmp_path / "packed.sigmf.gz", "w:gz") as archive:
        for each in files:
            archive.add(each, each.name if "all" in each.name else f"{each.stem}/{each.name}")
    for name in ("all.sigmf-collection", "all", "packed.sigmf.gz", "packed"):
        assert np.array_equal(read(tmp_path / name)[0], [-RAMP, RAMP, 2 * RAMP])
    pairs = collect(tmp_path, [["/moved/from/here/b", ""], ["b.sigmf-meta", ""]])
    assert np.array_equal(read(pairs)[0], [-RAMP, -RAMP])


def test_streams_that_start_and_overflow_apart_are_lined_up(tmp_path):
    late = {"global_index": 30}, {"sample_start": 470, "global_index": 600}
    record(tmp_path / "a", np.r_[RAMP[30:500], RAMP[600:]], late)
    record(
        tmp_path / "b",
        np.r_[RAMP[10:200], RAMP[210:550], RAMP[620:]],
        [{"sample_start": 10}]
        + [{"sample_start": at, "global_index": index} for at, index in ((200, 210), (540, 620))],
        offset=10,
    )
    samples, gaps = read(collect(tmp_path, [{"name": "a"}, {"name": "b"}]), 64)
    assert np.array_equal(samples, [np.r_[RAMP[30:200], RAMP[210:500], RAMP[620:]]] * 2)
    assert gaps == {170: 10, 460: 120}


@pytest.mark.parametrize(
    ("streams", "cause"),
    [
        ([{"name": "a"}, {"name": "c"}], r"c\.sigmf-meta is missing: .* lists it"),
        ([{"name": "a"}, {"name": "b"}], "differ in rate: 1 and 2 MS/s"),
        ([], "no core:streams"),
        ([{"name": 3}], "no core:streams"),
        (7, "no core:streams"),
    ],
)
def test_a_bad_collection_is_refused_with_the_cause(streams, cause, tmp_path):
    record(tmp_path / "a", RAMP, sample_rate=1e6)
    record(tmp_path / "b", RAMP, sample_rate=2e6)
    with pytest.raises(SettingsError, match=cause):
        read(collect(tmp_path, streams))
