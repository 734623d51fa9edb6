"""The peer of qrm_speed.py. It imports only Sionna, so it can run in another environment.

Arguments: a .npz file of the work, and one to write the LLRs and the time of each call to.
"""

import importlib.util
import sys
import time

NOT_INSTALLED = 3


def main(source: str, target: str) -> int:
    if importlib.util.find_spec("sionna") is None:
        return NOT_INSTALLED
    import numpy as np
    import sionna
    import torch
    from sionna.phy.mimo import KBestDetector

    torch.set_num_threads(1)
    work = np.load(source)
    received, channel = torch.from_numpy(work["received"]), torch.from_numpy(work["channel"])
    rx, tx = channel.shape[-2:]
    noise = torch.eye(rx, dtype=channel.dtype).expand(received.shape[1], rx, rx)
    detector = KBestDetector(
        "bit", tx, int(work["survivors"]), "qam", int(work["bits"]), device="cpu"
    )
    llrs, seconds = [], []
    with torch.no_grad():
        detector(received[0], channel[0], noise)
        for y, h in zip(received, channel, strict=True):
            started = time.process_time()
            llrs.append(-detector(y, h, noise).numpy())  # Sionna's are positive for bit 1
            seconds.append(time.process_time() - started)
    np.savez(target, llrs=llrs, seconds=seconds, version=sionna.__version__)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
