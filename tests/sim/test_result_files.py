"""Results as MATLAB and NumPy files, and figures for print."""

import json
import logging
import shutil

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from harqcomb import Results, SettingsError, plot, simulate
from harqcomb.version import __version__
from support.released import SAMPLES, stored

LINK = {"modulation": "qpsk", "code": "wimax:576:1/2", "restart": 8, "packets": 1, "workers": 1}
COMPARE = {"eight \N{GREEK SMALL LETTER MU}": {"rounds": 8}, "two": {"rounds": 2}}


@pytest.fixture(scope="module")
def results():
    return simulate([-9, 20], compare=COMPARE, **LINK)


@pytest.mark.parametrize(("suffix", "read"), [(".mat", loadmat), (".NPZ", np.load)])
def test_arrays_are_read_by_other_tools_and_load_again(results, suffix, read, tmp_path):
    results.save(path := tmp_path / f"a{suffix}")
    arrays = read(path)
    assert arrays["snr_db"].ravel().tolist() == [-9, 20, -9, 20]
    assert arrays["setting_rounds"].ravel().tolist() == [8, 8, 2, 2]
    assert [np.ravel(each)[0] for each in arrays["receiver"].ravel()[::2]] == list(COMPARE)
    assert arrays["undecoded"][0].tolist() == results.points[0]["undecoded"]
    assert arrays["bler_ci"].shape == (4, 8, 2) and np.isnan(arrays["undecoded"][2, 2:]).all()
    assert Results.load(path) == results
    assert simulate([-9, 20], compare=COMPARE, out=path, **LINK) == results
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(SettingsError, match="damaged"):
        Results.load(path)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_released_results_convert_whole_and_load_under_any_name(suffix, tmp_path):
    released, path = Results.load(SAMPLES / "results.json"), tmp_path / f"a{suffix}"
    released.save(path)
    assert Results.load(path) == released
    assert Results.load(shutil.copy(SAMPLES / "results.json", path)) == released


def test_a_released_point_that_resumes_has_no_rate_of_only_some_runs(tmp_path):
    (out := tmp_path / "a.json").write_text(
        json.dumps(stored("results.json") | {"version": __version__})
    )
    old = Results.load(out)
    first, link = old.points[0], {name: v for name, v in old.settings.items() if name != "snr"}
    more = {"packets": first["packets"] + 1, "compare": old.receivers, "workers": 1, "out": out}
    new = simulate([first["snr_db"], 61], **more, **link)
    assert new.points[0]["packets"] > first["packets"]
    uncoded = new.curve("uncoded_ber", receiver=first["receiver"])[1]
    assert np.isnan(uncoded[0]) and np.isfinite(uncoded[-1])


def test_a_mat_file_loads_when_saved_again_and_no_damaged_byte_crashes(results, tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"h": np.eye(3), "json": json.dumps(results.to_json())}, do_compression=True)
    assert Results.load(path) == results
    savemat(path, {"json": "{}"})
    whole = path.read_bytes()
    for at in range(120, len(whole)):
        path.write_bytes(whole[:at] + b"\xf1" + whole[at + 1 :])
        with pytest.raises(SettingsError, match="not a results file"):
            Results.load(path)


def test_other_formats_are_refused(results, tmp_path):
    for call in (results.save, lambda out: simulate(0, out=out, **LINK)):
        with pytest.raises(SettingsError, match=r"not \.xlsx"):
            call(tmp_path / "a.xlsx")
    savemat(tmp_path / "a.mat", {"h": np.eye(2)})
    np.savez(tmp_path / "a.npz", json=np.array([{}]))
    for name in ("a.mat", "a.npz"):
        with pytest.raises(SettingsError, match="not a results file"):
            Results.load(tmp_path / name)


def test_eight_rounds_look_different_and_nothing_is_transparent(results, tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        figure = plot(results, "residual_ber", axis="ebn0", out=tmp_path / "a.eps")
    assert "transparen" not in caplog.text
    (axes,) = figure.axes
    looks = {(line.get_color(), str(line._unscaled_dash_pattern)) for line in axes.lines}
    assert len(looks) == len(axes.lines) >= 8 and axes.get_xlabel() == "Eb/N0 (dB)"
    assert max(band.zorder for band in axes.collections) < axes.xaxis.zorder


def test_plot_uses_the_rounds_or_refuses_them(results):
    drawn = plot(results, "per", rounds=1).axes[0].lines[0].get_ydata()[0]
    assert drawn == results.points[0]["undecoded"][0] != results.points[0]["per"]
    with pytest.raises(SettingsError, match="no value for each round"):
        plot(results, "goodput", rounds=1)
