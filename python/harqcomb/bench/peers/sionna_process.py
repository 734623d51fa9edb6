"""Sionna, in a process of its own, since it may live in another environment."""

import os
import subprocess
from typing import Any

import numpy as np

from harqcomb.bench.peers import sionna_jobs
from harqcomb.bench.results import AbsentPeerError
from harqcomb.bench.run import Run
from harqcomb.bench.timing import failure


def measure(run: Run, job: str, **work: Any) -> tuple[str, dict[str, Any]]:
    """Sionna's name with its version, and the `outputs` and CPU `seconds` of each call."""
    source, target = run.folder / "work.npz", run.folder / "result.npz"
    np.savez(source, **work)
    ended = subprocess.run(
        [run.peer_python, sionna_jobs.__file__, job, source, target],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    if ended.returncode == sionna_jobs.NOT_INSTALLED:
        raise AbsentPeerError(f"Sionna is not installed for {run.peer_python}: see --peer-python")
    if ended.returncode or not target.exists():
        raise failure(f"Sionna in {run.peer_python}", ended.stderr)
    with np.load(target) as stored:
        result = dict(stored)
    target.unlink()
    return f"Sionna {result['version']}", result
