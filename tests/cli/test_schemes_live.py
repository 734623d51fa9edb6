"""Every scheme carries a file through GNU Radio, at an SNR where packets need their rounds."""

import pytest

from support.commands import SHORT, command, random_file

SCHEMES = [
    "--retransmit ir --coded-bits 1536",
    "--retransmit full-ir --coded-bits 1536 --stages",
    "--arq single --retransmit ir --coded-bits 1536 --combiner stacked",
    "--combiner stacked --restart 6",
    "--combiner llr --cancel cshic --refine 2 --detector zf",
    "--combiner llr --cancel cihic --refine 1 --retransmit ir --coded-bits 1536",
    "--bundling --cancel crc",
    "--blanking --combiner qr --cancel decoded",
    "--detector ep --cancel soft",
    "--combiner qr --detector qrm --stages",
    "--arq single --rearrange bsi,bsa,ssa,ssc --detector qrmc",
    "--antennas 4x4 --arq group:2 --snr 3",
    "--antennas 1x3 --snr 0",
    "--antennas 1x1 --snr 6 --cfo -50k --clock-offset 40 --dc-offset 0.3 --iq-gain 0.3",
]


@pytest.mark.parametrize("flags", SCHEMES)
def test_the_file_arrives_whole_and_later_rounds_rescue_packets(flags, capfd, tmp_path):
    file, copy = random_file(tmp_path / "file", 12_000), tmp_path / "copy"
    link = *SHORT, "--snr", 6, "--doppler", 300, *flags.split()
    ran = command(capfd, "loopback", "--json", "--send", file, "--receive", copy, *link)
    assert ran.status == 0 and copy.read_bytes() == file.read_bytes()
    assert sum(ran.result["delivered_by_round"][1:]) > 0
