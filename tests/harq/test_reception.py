"""The priors that the decoder returns to the detector, against plain NumPy."""

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.harq.rx.base import Pass
from harqcomb.harq.rx.schemes import SCHEMES
from harqcomb.sim.batch import run_batch


@pytest.mark.parametrize(
    "changes",
    [{}, {"retransmit": "ir", "coded_bits": 384}, {"rearrange": "bsi", "combiner": "llr"}],
)
def test_priors_are_the_decoders_output_in_the_order_sent(changes, monkeypatch):
    checked = []

    def check(state):
        layout = state.transport.widest
        yield Pass(state.symbols, state.pending, soft=True)
        failed, priors = state.pending, state._priors[layout.bits_per_symbol]
        (chosen,) = state.transport.select(state.transmission, failed)
        total = state.llrs.combined(chosen, state.history.heard)
        rounds, clipped = state.transmission.rounds[failed], total[failed].clip(-11, 11)
        decoded = layout.code.decoder("fixed", 20, 0.75).decode(clipped, soft=True).posterior
        outside = layout.as_sent(decoded - clipped + total[failed], rounds)
        detected = state.llrs.of(layout.bits_per_symbol)
        assert np.array_equal(priors.posterior[failed], layout.as_sent(decoded, rounds))
        assert np.array_equal(priors.extrinsic[failed], outside - detected[failed])
        assert not np.array(priors)[:, ~failed].any()
        checked.append((rounds.max(), failed.all()))

    monkeypatch.setitem(SCHEMES, "soft", check)
    link = {"code": "wimax:576:1/2", "channel": "block", "rounds": 3, "restart": 3, "snr": 2}
    run_batch(Settings(waveform="none", cancel="soft", **link, **changes), 0)
    assert checked[-1] == (2, False)
