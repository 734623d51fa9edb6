"""Measured channels, against traces whose response is known in closed form."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from harqcomb import Settings, simulate
from harqcomb.channel import Emulator, VectorChannel
from harqcomb.channel.profiles import paths
from harqcomb.settings import SettingsError
from support.bursts import Air

RATE = 11.2e6
WIFI = np.r_[-28:0:2, -1, 1:28:2, 28] * 312.5e3  # uneven, as a Wi-Fi card reports them
DELAYS = np.array([-20, 15, 70, 180]) * 1e-9
GAINS = (
    np.random.default_rng(3).normal(size=(4, 3, 2, 2)) @ [1, 1j] * np.c_[[1, 2, 1, 0.4]][..., None]
)
BAND = np.linspace(-0.42, 0.42, 85)


def truth(frequencies):
    """(frequencies, 3, 2)"""
    return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, DELAYS)), GAINS, 1)


def unit(h):
    return h / np.mean(abs(h) ** 2) ** 0.5


def error(found, wanted):
    return 10 * np.log10(np.mean(abs(found - wanted) ** 2) + 1e-30)


def emulator(channel, period=1000, seed=None, **more):
    settings = Settings(channel=channel, snr=100, **more)
    return Emulator(settings, reference_power=1, period=period, seed=seed)


def bare(channel, links, vectors, rounds=1, **more):
    """(rounds, links, vectors, rx, tx)"""
    settings = Settings(channel=channel, waveform="none", snr=0, **more)
    air = VectorChannel(settings, links, vectors, np.random.SeedSequence(1))
    silence = np.zeros((settings.tx, links * vectors), np.complex64)
    seen = [air.transmit(silence).arrays()[1] for _ in range(rounds)]
    return np.reshape(seen, (rounds, links, vectors, settings.rx, settings.tx))


def save(path, **arrays):
    (savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays))
    return f"file:{path}"


@pytest.mark.parametrize("name", ["h.npz", "h.mat"])
def test_samples_meet_the_middle_of_the_band_on_the_first_antennas_at_unit_power(tmp_path, name):
    channel = save(tmp_path / name, H=1e-4 * truth(WIFI)[None], frequencies=WIFI + 2.4e9)
    air = emulator(channel)
    impulse = np.zeros((2, 400), np.complex64)
    impulse[[0, 1], [20, 220]] = 1
    heard = np.hstack([air.process(part) for part in np.split(impulse, [23, 221], axis=1)])
    delays = np.arange(200) - 20 - air.delay
    found = np.moveaxis(
        heard.reshape(2, 2, 200) @ np.exp(-2j * np.pi * np.outer(delays, BAND)), 2, 0
    )
    assert error(found, unit(truth(BAND * RATE)[:, :2])) < -30
    assert error(found, air.response([0], BAND)[0]) < -70


def test_vectors_lie_evenly_across_the_band():
    found = bare({"h": truth(WIFI), "frequencies": WIFI}, 3, 50, antennas="2x3")
    assert error(found, unit(truth((np.arange(50) - 24.5) / 50 * RATE))) < -45


def test_a_narrow_trace_is_stretched_over_the_band():
    air = emulator({"h": truth(WIFI), "frequencies": WIFI}, sample_rate=100e6, antennas="2x3")
    wanted = unit(truth(np.clip(BAND / 0.4, -1, 1) * WIFI[-1]))
    assert error(air.response([0], BAND)[0], wanted) < -30


def test_snapshots_play_by_their_timestamps_there_and_back():
    h = np.exp(1j * np.arange(3)).reshape(3, 1, 1, 1)

    def played(trace, seed=None):
        air = emulator(trace, seed=seed, antennas="1x1", sample_rate=1e6)
        heard = np.angle(air.process(np.ones((1, 12_000), np.complex64))).reshape(12, -1).round()
        assert (heard == heard[:, :1]).all()
        return heard[:, 0].tolist()

    timed = {"h": h, "timestamps": 7 + np.array([0, 1e-3, 5.2e-3])}
    assert played(timed) == [0, 1, 1, 1, 2, 2, 2, 2, 1, 1, 0, 1]
    assert played(h) == [0, 1, 2, 1] * 3
    assert {played(h, np.random.SeedSequence(run))[0] for run in range(20)} == {0, 1, 2}
    rounds = np.angle(bare(h, 30, 2, rounds=5, antennas="1x1")[..., 0, 0, 0]).round()
    assert (abs(np.diff(rounds, axis=0)) == 1).all() and set(rounds[0]) == {0, 1, 2}


@pytest.mark.parametrize("waveform", ["ofdm", "single-carrier"])
def test_what_the_receiver_logged_is_heard_again(tmp_path, waveform):
    def estimate(channel):
        air = Air(channel=channel, snr=50, doppler=0, waveform=waveform)
        air.symbols = np.zeros((air.settings.layers, 1), np.complex64)
        (burst,) = air.waveform.demodulator().push(np.hstack([air.send(0), np.zeros((2, 4000))]))
        middle = len(h := burst.channel()) // 10
        return h, unit(h[middle:-middle])

    logged, first = estimate("veh-a")
    np.save(tmp_path / "h.npy", logged[None])
    second = estimate(tmp_path / "h.npy")[1]
    # The receiver chooses its own time and phase.
    matches = np.fft.fft((first * second.conj()).mean(axis=(1, 2)), 1 << 16) / len(first)
    assert abs(matches).max() > 0.998


def test_matlab_may_have_dropped_the_last_axis(tmp_path):
    h = np.stack([truth(WIFI)[..., 0]] * 5)
    channel = save(tmp_path / "h.mat", h=h, frequencies=WIFI)
    found = emulator(channel, antennas="1x3").response([0], BAND)[0]
    assert error(found, unit(truth(BAND * RATE)[..., :1])) < -30


def test_a_sweep_does_not_resume_on_other_content(tmp_path):
    link = {"code": "wimax:576:1/2", "packets": 1, "workers": 1, "restart": 4}
    file = save(tmp_path / "h.npz", h=np.eye(2))
    pinned = Settings(channel=file)
    big = np.ones((40, 30, 2, 2))
    for index, channel in enumerate((file, big)):
        out = tmp_path / f"{index}.json"
        first = simulate(10, channel=channel, out=out, **link)
        assert simulate(10, channel=channel, out=out, **link).points == first.points
        save(tmp_path / "h.npz", h=np.ones((2, 2)))
        big[20, 15] = index
        with pytest.raises(SettingsError, match="holds results for channel"):
            simulate(10, channel=channel, out=out, **link)
    with pytest.raises(SettingsError, match="has changed"):
        emulator(pinned.channel, sample_rate=1e6)


def test_workers_get_an_array():
    link = {"code": "wimax:576:1/2", "packets": 1, "restart": 4, "workers": 2}
    compare = {"apart": {"channel": np.eye(2)}, "splitter": {"channel": [[1, 1], [1, 1]]}}
    assert [point["per"] for point in simulate(20, compare=compare, **link).points] == [0, 1]
    settings = pickle.loads(pickle.dumps(replace(Settings(channel=np.eye(2)), snr=3)))
    assert settings.channel.arrays["h"].trace() == 2
    with pytest.raises(SettingsError, match="only Python can pass"):
        emulator("array:0123456789abcdef")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"h": np.ones((3, 4, 1, 2))}, "2 transmit and 1 receive antennas, too few"),
        ({"h": np.ones((2, 2, 30, 100))}, "does not look like"),
        ({"h": np.ones(5)}, "has the shape"),
        ({"h": np.full((2, 2), np.nan)}, "not finite in snapshot 0"),
        ({"h": np.zeros((2, 2))}, "is zero"),
        ({"a": np.eye(2), "b": np.eye(2)}, "needs an array h"),
        ({"h": np.ones((3, 4, 2, 2)), "frequencies": [1, 2]}, "has 2 frequencies"),
        ({"h": np.ones((2, 2, 2)), "frequencies": [2402, 2422]}, "give them in Hz"),
        ({"h": np.ones((8193, 2, 2))}, "the most is 8192"),
        ({"h": np.ones((2, 1, 2, 2)), "timestamps": [2, 1]}, "go backwards"),
        ({"h": np.array([{}])}, "array of numbers"),
        ({"csi": np.array([{}])}, r"holds csi \(not numbers\)"),
        ({"h": np.eye(2), "H": np.ones((2, 2))}, "both h and H"),
        ({"h": np.ones((3, 2, 2)), "freqs": [1, 2, 3]}, "freqs: name it frequencies"),
        ({"h": np.ones((3, 1, 2, 2)), "t": [1, 2, 3]}, "t: name it timestamps"),
        ({"h": np.ones((2, 1, 2, 2)), "timestamps": np.array([1, 2], "M8[s]")}, "real numbers"),
        ({"h": np.random.default_rng(0).normal(size=(9, 1024, 2, 2))}, "too fast with frequency"),
    ],
)
def test_a_bad_trace_is_refused_with_its_cause(tmp_path, arrays, cause):
    with pytest.raises(SettingsError, match=f"h.npz .*{cause}"):
        emulator(save(tmp_path / "h.npz", **arrays))


VEH_A = list(zip((0, 310, 710, 1090, 1730, 2510), (0, -1, -9, -10, -15, -20), strict=True))


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("", lambda d, p: f"{d} {p}", "ascii"),
        ("", lambda d, p: f"{d * 1e-9},{p + 3}", "ascii"),
        ("# delay_us,power_db\n", lambda d, p: f"{d / 1e3},{p}", "utf-16"),
        ("Delay (\xb5s);dB\r\n", lambda d, p: f"{d / 1e3};{p}\r".replace(".", ","), "utf-8-sig"),
        ("power (linear),delay [ns]\n", lambda d, p: f'"{10 ** (p / 10)}","{d}"', "ascii"),
        ("Delay (\xb5s),dB\n", lambda d, p: f"{d / 1e3},{p}", "cp1252"),
        ("delay in microseconds,uplink gain\n", lambda d, p: f"{d / 1e3},{p}", "ascii"),
        ("Vehicular A\n\nPower,Delay\ndB,usec\n", lambda d, p: f"{p},{d / 1e3}", "ascii"),
        (",delay,power\n", lambda d, p: f"7,{d},{p}", "ascii"),
        ("", lambda d, p: f",{d},{p},,", "ascii"),
        ("Tap;Delay (ns);K;Power (dB);Doppler\n", lambda d, p: f"7;{d};;{p};Jakes", "ascii"),
    ],
)
def test_a_delay_profile_is_the_named_one_with_its_numbers(tmp_path, header, row, encoding):
    path = tmp_path / "profile.csv"
    path.write_bytes((header + "\n".join(row(*each) for each in VEH_A)).encode(encoding))
    assert np.allclose(paths(Settings(channel=path)), paths(Settings(channel="veh-a")))
    ours, named = (emulator(each).response([0, 9e4], BAND) for each in (path, "veh-a"))
    assert error(ours, named) < -80


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no paths"),
        ("0,0\n50,x", "line 2"),
        ("0,0,0", "two columns"),
        ("0;-1,5\n1.410;-3", "points and commas"),
        ("0,0\n#REF!,-3", "error value on line 2"),
        ("0,0\n2.5,-3", "unit"),
        ("0,0\n1,,-3", "two columns"),
        ("0;0\n710;-9\n1.090;-10", "thousands on line 3"),
        ("delay (samples),dB\n0,0\n30,-3", "no unit of time"),
        ("0,1\n300,0.25", "power_linear"),
        ("delay,loss (dB)\n0,0\n300,6", "give powers"),
        ("delay,linear amplitude\n0,1\n300,0.5", "give powers"),
        ("delay,power A,power B\n0,0,0", "one column delay and one power"),
        pytest.param("0,0\n" * 257, "256 paths", id="many paths"),
        pytest.param("0,0" + "\n" * (1 << 20), "limit of 1 MiB", id="large"),
    ],
)
def test_a_bad_profile_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "profile.csv").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        emulator(tmp_path / "profile.csv")
