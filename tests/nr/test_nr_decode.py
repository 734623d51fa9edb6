"""`nr decode`: files as users save them, and damaged ones."""

import io
import json
import os
from contextlib import suppress
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from harqcomb import SettingsError, nr
from harqcomb.nr.capture import NOT_OF_A_GRANT
from support.commands import command
from support.nr import COMMON, grant, own_payload, slot

SENT = grant(slot=3)
GRID = slot(np.random.default_rng(0), [SENT], 20, antennas=2).astype(np.complex64)
SAMPLED = {"sample_rate": 7.68e6, "phase_compensation_hz": 3.50001e9}
SAMPLES = nr.Carrier(scs_hz=30000, carrier_prbs=12, **SAMPLED).modulate(GRID, 3)
ENTRY = COMMON | {"slot": 3, "scs_hz": 30000, "carrier_prbs": 12, "file": "a.npz"}
FUZZ = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def grants_file(folder, *entries):
    (folder / "grants.json").write_text(json.dumps({"common": ENTRY, "blocks": entries}))
    return folder / "grants.json"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    at = tmp_path_factory.mktemp("nr")
    np.savez(at / "a.npz", grid=GRID)
    np.savez_compressed(at / "unnamed.npz", GRID.astype(">c16"), scs=30)
    np.save(at / "one.npy", np.asfortranarray(GRID[0]))
    np.save(at / "batch.npy", GRID[None, None])
    savemat(at / "a.mat", {"rxGrid": GRID.T.astype(complex), "n": 3, "s": {"a": 1}, "t": "text"})
    savemat(at / "one.mat", {"grid": GRID[0].T}, do_compression=True)
    savemat(at / "samples.mat", {"rxWaveform": SAMPLES.T})
    np.save(at / "samples.npy", SAMPLES[0])
    np.pad(SAMPLES, ((0, 0), (5, 9))).T.tofile(at / "both.cf32")
    for antenna in range(2):
        SAMPLES[antenna].tofile(at / f"{antenna}.cf32")
    np.append(np.ones(839, np.complex64), GRID).tofile(at / "dump.bin")
    np.save(at / "wide.npy", np.zeros((14, 12 * 276), np.complex64))
    np.savez(at / "real.npz", grid=GRID.real)
    np.savez(at / "two.npz", a=GRID, b=GRID)
    np.savez(at / "short.npz", grid=GRID[:, :13])
    np.savez(at / "nan.npz", grid=GRID * np.nan)
    np.save(at / "pickle.npy", np.array([{}]))
    (at / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file")
    os.mkfifo(at / "pipe.npz")
    return at


@pytest.mark.parametrize(
    "entry",
    [
        {"transform_precoding": False, "ptrs": None, "uci": {}, "dmrs_ports": 0},
        *({"file": name} for name in ("unnamed.npz", "one.npy", "batch.npy", "a.mat", "one.mat")),
        {"file": "a.mat", "carrier_prbs": None, **SAMPLED},
        {"file": "samples.mat", **SAMPLED},
        {"file": "samples.npy", **SAMPLED},
        {"file": ["0.cf32", "1.cf32"], **SAMPLED},
        {"file": ["0.cf32", "1.cf32"], "antennas": 2, **SAMPLED},
        {"file": "both.cf32", "antennas": 2, "offset": 5, "fft": 256, **SAMPLED},
        {"file": "dump.bin", "format": "rx-symbols", "antennas": 2, "offset": 839},
    ],
    ids=str,
)
def test_each_form_of_file_decodes(entry, folder):
    (result,) = nr.decode(grants_file(folder, entry))
    assert result.payload == own_payload(SENT) and result.snr_db > 15


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"transform_precoding": True}, "transform precoding"),
        ({"ptrs": {"time_density": 1}}, "PT-RS"),
        ({"uci": True}, "UCI"),
        ({"harq_ack_bits": 2}, "UCI"),
        ({"frequency_hopping": "intra-slot"}, "frequency hopping"),
        ({"layer": 2}, "Did you mean layers"),
        ({"rnti": None}, "lacks rnti"),
        ({"mcs": None}, "needs mcs"),
        ({"rv": 4}, "rv"),
        ({"bits_per_symbol": 6}, "has bits_per_symbol = 4"),
        ({"scs_hz": 30}, "15000, 30000, 60000"),
        ({"start_symbol": 3}, "run past"),
        ({"symbols": 10}, "must lie in the allocation"),
        ({"dmrs_ports": [0, 1]}, "as many dmrs_ports"),
        ({"dmrs_ports": [4]}, "neighbouring pairs"),
        ({"dmrs_ports": [8]}, "0 to 7"),
        ({"dmrs_ports": [2], "cdm_groups_without_data": 1}, "lie on data"),
        ({"tbs_bits": 10**9}, "tbs_bits"),
        ({"tbs_bits": 64, "mcs": 28, "symbols": 1, "dmrs_symbols": 0}, "no room"),
        ({"antennas": 4}, "the slot has 2"),
        ({"file": ["0.cf32", "1.cf32"], "antennas": 3}, "in 2 files"),
        ({"file": "a.sigmf-data", **SAMPLED}, "cf32_le"),
        ({"file": "grid.csv"}, "save it as"),
        ({"file": "wide.npy"}, "limit of 275"),
        ({"carrier_prbs": 13}, "156 subcarriers"),
        ({"file": "missing.npz"}, "No such file"),
        ({"file": "pipe.npz"}, "regular file"),
        ({"file": "real.npz"}, "complex"),
        ({"file": "two.npz"}, "a, b"),
        ({"file": "short.npz"}, "(2, 13, 144)"),
        ({"file": "nan.npz"}, "not finite"),
        ({"file": "pickle.npy"}, "must hold complex ones"),
        ({"file": "new.mat"}, "-v7"),
        ({"file": "0.cf32"}, "sample_rate"),
        ({"file": "0.cf32", "offset": 1, **SAMPLED}, "needs 3840"),
        ({"file": "0.cf32", "fft": 512, **SAMPLED}, "fft times"),
        ({"file": "0.cf32", "sample_rate": 3.84e6}, "too low"),
        ({"file": "dump.bin", "format": "rx-symbols"}, "antennas"),
    ],
    ids=str,
)
def test_a_refusal_names_the_entry_and_the_cause(entry, cause, folder, capfd):
    ran = command(capfd, "nr", "decode", grants_file(folder, entry))
    assert ran.status == 2 and cause in ran.err and "blocks[0]" in ran.err and not ran.out


def test_results_keep_the_order_of_entries_that_are_scattered_over_slots(tmp_path, capfd):
    users, rng = [grant(rnti=1), grant(rnti=2, dmrs_ports=[1])], np.random.default_rng(1)
    grids = [nr.transmit(each, own_payload(each), 12) for each in users]
    for name, sign in (("a", 1), ("b", -1)):
        np.savez(
            tmp_path / name, grid=grids[0] + sign * grids[1] + 0.1 * rng.normal(size=(14, 144))
        )
    entries = [
        {"file": str(tmp_path / f"{name}.npz"), "slot": 0, "rnti": port + 1, "dmrs_ports": [port]}
        for port in (1, 0)
        for name in "ab"
    ]
    path = grants_file(tmp_path, *entries)
    ran = command(capfd, "nr", "decode", path, "--json", "--detector", "ep")
    found = [(each["rnti"], each["passed"], each["payload"]) for each in ran.result["blocks"]]
    first, second = (own_payload(each).hex() for each in users)
    assert found == [(2, False, None), (2, True, second), (1, False, None), (1, True, first)]
    ran = command(capfd, "nr", "decode", path)
    assert ran.status == 0 and "2 of 4 passed" in ran.out


VALUES = st.recursive(
    st.one_of(st.integers(-1, 16), st.integers(), st.floats(), st.text(max_size=3), st.none()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=1), inner),
    max_leaves=3,
)
KEYS = st.sampled_from([*(each.name for each in fields(nr.NrGrant)), *NOT_OF_A_GRANT, "uci"])


@FUZZ
@given(st.lists(st.dictionaries(KEYS, st.integers(0, 12) | VALUES, max_size=2), max_size=2))
def test_any_entries_give_results_or_a_refusal(folder, entries):
    with suppress(SettingsError):
        results = nr.decode(grants_file(folder, *entries))
        assert len(results) == len(entries)
        assert all(each.payload in (None, own_payload(SENT)) for each in results)


@FUZZ
@given(
    st.sampled_from(["a.mat", "one.mat", "one.npy", "unnamed.npz", "grants.json"]),
    st.lists(st.tuples(st.integers(-120, 260), st.integers(0, 255)), min_size=1, max_size=3),
    st.none() | st.integers(0, 400),
)
def test_a_damaged_file_gives_a_result_or_a_refusal(folder, name, damage, end):
    target = "grants.json" if name == "grants.json" else f"damaged-{name}"
    path = grants_file(folder, {} if target == name else {"file": target})
    data = bytearray((folder / name).read_bytes())
    for at, value in damage:
        data[at % len(data)] = value
    (folder / target).write_bytes(data[:end])
    with suppress(SettingsError):
        assert all(each.payload in (None, own_payload(SENT)) for each in nr.decode(path))


def test_too_many_entries_are_refused(tmp_path):
    with pytest.raises(SettingsError, match="the most is 100000"):
        nr.decode(grants_file(tmp_path, *[{}] * 100_001))


def test_a_header_that_promises_too_much_is_refused(tmp_path):
    header = io.BytesIO()
    promise = {"descr": "<c8", "fortran_order": False, "shape": (10**6, 14, 10**6)}
    np.lib.format.write_array_header_1_0(header, promise)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with pytest.raises(SettingsError, match="limit of 256 MiB"):
        nr.decode(grants_file(tmp_path, {"file": "a.npy"}))


def test_a_grants_file_may_state_its_format(folder):
    path = grants_file(folder, {})
    whole = json.loads(path.read_text())
    path.write_text(json.dumps(whole | {"format": 1}))
    assert nr.decode(path)[0].passed
    path.write_text(json.dumps({"format": 2, "slots": []}))
    with pytest.raises(SettingsError, match="later gr-harqcomb"):
        nr.decode(path)
