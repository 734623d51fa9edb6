import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from gnuradio import harqcomb
from harqcomb.cli.main import main
from support.commands import SHORT, command, outcome, process, random_file


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return random_file(tmp_path / "file", 50_000)


@pytest.fixture
def run(capfd):
    return lambda line: command(capfd, *line.split(), "--json")


def record(run, flags="", name="air"):
    ran = run(f"tx --send file --radio {name}.sigmf-meta {' '.join(SHORT)} {flags}")
    assert ran.status == 0 and ran.result["complete"]
    return ran.result


def is_copied(file):
    return file.with_name("copy").read_bytes() == file.read_bytes()


@pytest.mark.parametrize("flags", ["", "--antennas 2x3", "--snr 9 --cfo -20k --clock-offset 30"])
def test_rx_needs_no_flags_for_a_recording_from_tx(flags, run, file):
    sent = record(run, flags)
    ran = run("rx --radio air.sigmf-meta --receive copy")
    assert ran.status == 0 and is_copied(file)
    assert (
        ran.result["transmissions"] == sent["transmissions"] == 4 * ran.result["packets_delivered"]
    )
    assert (ran.result["crc_errors"] > 0) == ("--snr" in flags)


def test_a_loopback_recording_replays_with_the_same_counts(run):
    live = run(f"loopback --send file --record air --snr 7 {' '.join(SHORT)}").result
    for flags in ("", "--stages"):
        replayed = run(f"rx --radio air {flags}").result
        for key in ("complete", "samples", "frames_detected", "crc_errors", "delivered_by_round"):
            assert replayed[key] == live[key]
    assert run("rx --radio air --combiner none").result["crc_errors"] > live["crc_errors"]


def test_tx_is_repeatable_but_two_transfers_have_two_sessions(run, file):
    def data(name):
        return file.with_name(f"{name}.sigmf-data").read_bytes()

    for name in ("first", "again"):
        record(run, "--snr 30", name)
    random_file(file, 50_000, seed=1)
    record(run, "--snr 30", "air")
    assert data("first") == data("again")
    # Half of one transfer and then another: with one session, their packets would be confused.
    file.with_name("air.sigmf-data").write_bytes(
        data("first")[: len(data("first")) // 32 * 16] + data("air")
    )
    assert run("rx --radio air --receive copy").status == 0 and is_copied(file)


def test_a_cut_off_recording_is_incomplete(run, file):
    samples = record(run)["samples"]
    with file.with_name("air.sigmf-data").open("r+b") as data:
        data.truncate(samples * 16 * 2 // 3)
    ran = run("rx --radio air --receive copy")
    assert ran.status == 1 and not ran.result["complete"] and "copy.partial" in ran.err
    assert "the recording ends before the file does" in ran.err
    assert f"the recording is incomplete: it holds {samples * 2 // 3} of its {samples}" in ran.err
    kept = file.with_name("copy.partial").read_bytes()
    assert kept and file.read_bytes().startswith(kept) and not file.with_name("copy").exists()


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--modulation qpsk", 1, "modulation is 16qam, not qpsk"),
        ("--antennas 2x3", 2, "has 2 channels, but antennas = 2x3 needs 3"),
        ("--receive air.sigmf-data", 2, "overwritten"),
    ],
)
def test_rx_names_what_does_not_fit_the_recording(flags, status, cause, run):
    record(run)
    ran = run(f"rx --radio air {flags}")
    assert ran.status == status and cause in ran.err


def test_tx_does_not_overwrite_its_input(run):
    record(run)
    assert "overwritten" in run("tx --send air.sigmf-data --radio air").err


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.parametrize("first", ["tx", "rx"])
def test_two_processes_in_either_order(first, run, file):
    link = f"--radio {free_address()} --feedback ipc://back --snr 9 --timeout 200 {' '.join(SHORT)}"
    lines = {"tx": f"tx --send file {link}", "rx": f"rx --receive copy {link}"}
    with process(*lines.pop(first).split(), "--json") as child:
        assert any("waiting" in line for line in child.stderr)
        ends = [run(*lines.values()), outcome(child)]
    assert [end.status for end in ends] == [0, 0] and is_copied(file)
    assert [end.result["bytes_delivered"] for end in ends] == [50_000, 50_000]
    assert all(end.result["retransmissions"] for end in ends)


def both_ends(capfd, tx, rx):
    lines = f"tx --send file --radio ipc://air {tx}", f"rx --receive copy --radio ipc://air {rx}"
    with ThreadPoolExecutor() as pool:
        statuses = list(pool.map(main, ([*line.split(), *SHORT] for line in lines)))
    return statuses, capfd.readouterr().err


def test_a_socket_without_feedback(capfd, file):
    assert both_ends(capfd, "--feedback none", "--feedback none")[0] == [0, 0] and is_copied(file)


def test_rx_stays_to_repeat_a_lost_last_ack(capfd, file, monkeypatch):
    send, lost = harqcomb.FeedbackSink._send, []
    monkeypatch.setattr(
        harqcomb.FeedbackSink, "_send", lambda *given: send(*given) if lost else lost.append(1)
    )
    random_file(file, 10)
    statuses, _ = both_ends(capfd, "--feedback ipc://back", "--feedback ipc://back")
    assert statuses == [0, 0] and lost and is_copied(file)


def test_ends_with_different_antennas_both_say_so(capfd):
    statuses, err = both_ends(
        capfd, "--feedback ipc://back --timeout 3", "--feedback ipc://back --antennas 2x3"
    )
    assert statuses == [1, 2] and "the sender has 2 streams of samples, and this end 3" in err


@pytest.mark.parametrize(("end", "cause"), [("tx --send file", "no receiver"), ("rx", "no sender")])
def test_an_end_alone_gives_up_after_the_timeout(end, cause, run):
    ran = run(f"{end} --radio ipc://air --feedback ipc://back --timeout 0.1")
    assert ran.status == 1 and cause in ran.err and not json.loads(ran.out)["complete"]
