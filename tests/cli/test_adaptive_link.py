"""Link adaptation through the blocks and ZeroMQ."""

import subprocess
import sys

import pytest

from gnuradio import harqcomb
from harqcomb import SettingsError
from support.commands import SHORT, command, random_file

# Prints the kernels that streaming needed and the warm_up had not loaded.
AFTER_REHEARSAL = """
import gc
from numba.core.dispatcher import Dispatcher
from gnuradio.harqcomb.blocks import warm_up
from harqcomb import Settings
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from harqcomb.channel.emulator import Emulator

def loaded():
    kernels = (each for each in gc.get_objects() if type(each).__mro__.count(Dispatcher))
    return {(each, signature) for each in kernels for signature in each.signatures}

settings = Settings(adapt=True, frame_symbols=6, processes=1, cancel="crc", combiner="llr")
framing = warm_up.receiving(settings)
sender, listener = Sender(framing, 1), LinkReceiver(framing)
sender.segmenter.submit(bytes(1 << 20))
power, period = framing.waveform.reference_power, framing.waveform.samples
airs = [Emulator(Settings(snr=db), reference_power=power, period=period) for db in (0, 12, 22, 40)]
airs[0].process(framing.modulate(sender.poll()))
before = loaded()
for air in airs:
    for _ in range(25):
        burst = framing.modulate(sender.next_frame() or sender.poll())
        for heard in listener.push(air.process(burst)):
            sender.hear(heard.outcome.feedback)
assert len({name.split()[0] for name, count in sender.counters.choices.items() if count}) == 4
print(list(loaded() - before))
"""


def test_a_file_arrives_sooner_and_lost_feedback_does_no_harm(capfd, tmp_path):
    file, copy, results = random_file(tmp_path / "file", 200_000), tmp_path / "copy", []
    faults = "--feedback-loss", 0.2, "--feedback-delay", 0.2, "--feedback-doubling", 0.2
    for flags in ((), ("--adapt",), ("--adapt", *faults)):
        files = "--send", file, "--receive", copy
        ran = command(capfd, "loopback", "--json", "--snr", 30, *SHORT, *files, *flags)
        assert ran.status == 0 and copy.read_bytes() == file.read_bytes()
        copy.unlink()
        results.append(ran.result)
    fixed, adaptive, lossy = results
    assert adaptive["goodput_bps"] > 1.7 * fixed["goodput_bps"]
    assert lossy["goodput_bps"] > 1.3 * fixed["goodput_bps"] and lossy["polls"]
    assert not fixed["choices"] and adaptive["choices"]["16qam 1/2"] >= 16
    assert sum(adaptive["choices"].values()) >= adaptive["packets_delivered"]


def test_every_kernel_is_ready_before_the_stream_starts():
    line = [sys.executable, "-c", AFTER_REHEARSAL]
    ran = subprocess.run(line, capture_output=True, text=True, timeout=240, check=False)
    assert ran.stdout.strip() == "[]", ran.stderr


@pytest.mark.parametrize(
    ("block", "more"),
    [
        (harqcomb.OfdmDemodulator, {}),
        (harqcomb.OfdmModulator, {}),
        (harqcomb.HarqTransmitter, {"emit": "frames"}),
        (harqcomb.HarqTransmitter, {"open_loop": True}),
    ],
)
def test_blocks_that_cannot_adapt_say_why(block, more):
    with pytest.raises(SettingsError, match="adapt"):
        block(adapt=True, frame_symbols=6, **more)
