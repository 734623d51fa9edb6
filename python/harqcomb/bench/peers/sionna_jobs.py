"""The script that the peer's interpreter runs. It imports nothing of this project.

Arguments: a job, a .npz file of its work, and a .npz file to write.
"""

import importlib.util
import sys
import time
from collections.abc import Callable
from typing import Any

NOT_INSTALLED = 3
# A function of a call's number, and how many calls there are.
Job = tuple[Callable[[int], Any], int]


def _k_best(work: Any) -> Job:
    """A call gives (vectors, tx, bits) LLRs."""
    import torch
    from sionna.phy.mimo import KBestDetector

    received, channel = torch.from_numpy(work["received"]), torch.from_numpy(work["channel"])
    calls, vectors, rx, tx = channel.shape
    noise = torch.eye(rx, dtype=channel.dtype).expand(vectors, rx, rx)
    detector = KBestDetector("bit", tx, int(work["survivors"]), "qam", int(work["bits"]))
    # Sionna's LLRs are positive for bit 1.
    return lambda call: -detector(received[call], channel[call], noise), calls


def _link(work: Any) -> Job:
    """A call gives (frames, antennas): whether each packet was decoded wrongly."""
    import torch
    from sionna.phy.channel import FlatFadingChannel
    from sionna.phy.fec.ldpc import LDPCBPDecoder
    from sionna.phy.fec.linear import LinearEncoder
    from sionna.phy.mapping import BinarySource, Mapper
    from sionna.phy.mimo import LinearDetector

    antennas, bits, frames = (int(work[name]) for name in ("antennas", "bits", "frames"))
    checks, variance = work["checks"].astype(float), 10 ** (-float(work["snr"]) / 10)
    k = checks.shape[1] - len(checks)
    source, encoder, mapper = (
        BinarySource(),
        LinearEncoder(checks, is_pcm=True),
        Mapper("qam", bits),
    )
    channel = FlatFadingChannel(antennas, antennas, return_channel=True)
    detector = LinearDetector("lmmse", "bit", "maxlog", "qam", bits)
    decoder = LDPCBPDecoder(checks, "offset-minsum", num_iter=int(work["iterations"]))
    noise = variance * torch.eye(antennas, dtype=torch.complex64)

    def call(_: int) -> Any:
        codewords = encoder(source([frames, antennas, k]))
        y, h = channel(mapper(codewords).transpose(1, 2).reshape(-1, antennas), variance)
        llrs = detector(y, h, noise).reshape(frames, -1, antennas, bits).transpose(1, 2)
        return (decoder(llrs.reshape(codewords.shape)) != codewords)[..., :k].any(dim=-1)

    return call, int(work["calls"])


def _pusch(work: Any) -> Job:
    """A call gives the bits of a slot's transport block. Sionna is told the noise."""
    import torch
    from sionna.phy import nr

    grids, config = torch.from_numpy(work["grids"]), nr.PUSCHConfig()
    config.carrier.subcarrier_spacing, config.carrier.n_cell_id = 30, 0
    config.carrier.n_size_grid = grids.shape[-1] // 12
    config.num_antenna_ports = config.num_layers = int(work["layers"])
    config.dmrs.additional_position, config.dmrs.num_cdm_groups_without_data = 1, 2
    config.n_rnti, config.tb.mcs_index = 1, int(work["mcs"])
    receiver = nr.PUSCHReceiver(nr.PUSCHTransmitter(config))
    variance = torch.tensor(10 ** (-float(work["snr"]) / 10))
    return lambda call: receiver(grids[call][None, None], variance).ravel(), len(grids)


def main(job: str, source: str, target: str) -> int:
    if importlib.util.find_spec("sionna") is None:
        return NOT_INSTALLED
    import numpy as np
    import sionna.phy
    import torch

    torch.set_num_threads(1)
    sionna.phy.config.device, sionna.phy.config.seed = "cpu", 0
    call, calls = {"k-best": _k_best, "link": _link, "pusch": _pusch}[job](np.load(source))
    outputs, seconds = [], []
    with torch.no_grad():
        call(0)
        for number in range(calls):
            started = time.process_time()
            outputs.append(call(number).numpy())
            seconds.append(time.process_time() - started)
    np.savez(target, outputs=outputs, seconds=seconds, version=sionna.__version__)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
