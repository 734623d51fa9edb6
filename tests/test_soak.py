import json
import subprocess
import sys
from pathlib import Path

SOAK = Path(__file__).parent.parent / "benchmarks" / "soak.py"


def test_a_short_soak_meets_faults_and_no_wrong_pdu():
    ran = subprocess.run([sys.executable, SOAK, "--packets", "2000"], capture_output=True)
    assert ran.stdout, ran.stderr
    result = json.loads(ran.stdout)
    assert result["packets_delivered"] >= 2000
    assert not result["pdus_wrong_or_out_of_place"] and not result["pdus_doubled"]
    assert result["frames_missed"] and result["crc_errors"] and result["feedback_stale"]
