"""Hops are checked against the algebra that they are for, and through the whole link."""

import itertools

import numpy as np
import pytest

from harqcomb.harq.grant import Grant
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError, HeaderFormat
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from harqcomb.modem.hopping import STEPS, Hop, Hopper
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import HOP_KINDS
from harqcomb.settings.pairings import hop_kinds
from support.linear_algebra import gaussian

MIXES = [mix for count in (1, 2, 3) for mix in itertools.combinations(HOP_KINDS, count)]


@pytest.mark.parametrize("kinds", MIXES)
@pytest.mark.parametrize(
    ("tx", "layers", "length"), [(1, 1, 64), (2, 6, 37), (3, 3, 5), (4, 4, 96)]
)
def test_an_undone_hop_is_an_observation_of_the_symbols_in_their_places(kinds, tx, layers, length):
    rng, hopper = np.random.default_rng(0), Hopper(tx, layers, length)
    hops = tuple(Hop(kinds, step) for step in range(STEPS))
    symbols, channel = (
        gaussian(rng, layers, STEPS * length),
        gaussian(rng, STEPS * length, 3, layers),
    )
    sent = hopper.apply(symbols, hops)
    assert np.array_equal(sent[:, :length], symbols[:, :length].astype(np.complex64))
    seen = Observation.whiten(np.einsum("vrl,lv->vr", channel, sent), channel, 1)
    received, undone = hopper.undo(seen, hops).arrays()
    np.testing.assert_allclose(received, np.einsum("vrl,lv->vr", undone, symbols), atol=1e-4)
    assert np.sum(abs(undone) ** 2) == pytest.approx(np.sum(abs(channel) ** 2))


def gram(kinds, channel, steps):
    """Of the channel that some steps make together, on a still and flat (rx, tx) one."""
    rx, tx = channel.shape
    seen = Observation.whiten(np.zeros((1, rx)), channel[None], 1)
    hopper = Hopper(tx, tx, 1)
    stacked = np.vstack([hopper.undo(seen, (Hop(kinds, n % STEPS),)).arrays()[1][0] for n in steps])
    return stacked.conj().T @ stacked


@pytest.mark.parametrize("first", range(STEPS))
def test_any_run_of_steps_parts_the_layers_of_a_channel_of_rank_one(first):
    rng = np.random.default_rng(first)
    for tx in (2, 3, 4):
        channel, steps = gaussian(rng, 1, tx), range(first, first + tx)
        powers = abs(channel[0]) ** 2
        np.testing.assert_allclose(
            gram(("phases",), channel, steps), tx * np.diag(powers), atol=1e-5
        )
        np.testing.assert_allclose(np.diag(gram(HOP_KINDS, channel, steps)), powers.sum(), 1e-5)
    channel = gaussian(rng, 2, 2)
    alamouti = np.sum(abs(channel) ** 2) * np.eye(2)
    np.testing.assert_allclose(gram(HOP_KINDS, channel, [first, first + 1]), alamouti, atol=1e-5)


@pytest.mark.parametrize("size", [64, 256, 512, 2048])
def test_a_hop_moves_every_vector_by_its_share_of_the_band(size):
    waveform = Framing(Settings(fft_size=size)).waveform
    data = 13 * size // 256 * 16
    step = next(s for s in itertools.count(382 * data // 1000) if np.gcd(s, data) == 1)
    for share in (0.25, 0.5, 0.75):
        assert 0 <= share * data - waveform.rotation(share) * step % data < 16


@pytest.mark.parametrize(
    ("given", "kinds"),
    [
        ({}, HOP_KINDS),
        ({"antennas": "1x2"}, ("subcarriers",)),
        ({"waveform": "single-carrier"}, ("phases", "antennas")),
        ({"adapt": True}, ("phases", "subcarriers")),
        ({"retransmit": "linear-feedback"}, HOP_KINDS),
        ({"precoding": "svd"}, ()),
        ({"retransmit": "full-ir", "code": "nr:1000"}, ("phases", "subcarriers")),
        ({"rearrange": "ssa"}, ()),
        ({"hopping": "Subcarriers, phases"}, ("phases", "subcarriers")),
    ],
)
def test_auto_is_all_that_suits_a_link(given, kinds):
    assert hop_kinds(Settings(**given)) == kinds
    assert hop_kinds(Settings.from_mapping({}, simulation=True)) == ()
    with pytest.raises(SettingsError, match="hopping = phases needs two"):
        Settings(antennas="1x1", hopping="phases")


@pytest.mark.parametrize("antennas", ["1x1", "2x2", "4x4"])
def test_a_header_carries_the_hop_and_a_packet_of_any_age(antennas):
    settings = Settings(antennas=antennas, arq="single", rounds=15, processes=256)
    form, mixes = HeaderFormat(settings), MIXES if settings.tx > 1 else [("subcarriers",)]
    for kinds, step in itertools.product(mixes, range(STEPS)):
        header = Grant(7, 100, 3, ((100 - 14 * 256) % 2**32,), (14,), hop=Hop(kinds, step))
        assert form.unpack(form.pack(header)) == header and form.pack(header)[0] == 2
    with pytest.raises(ForeignHeaderError, match="hop or an MCS"):
        form.unpack(form.pack(header._replace(hop=Hop(kinds, STEPS))))


def run_link(wiring, frames, receiver=None, **given):
    """A closed loop at 25 dB. Gives the counters, the PDUs after each frame, and the last burst."""
    given = {"frame_symbols": 4, "code": "wimax:576:1/2"} | given
    framing, rng = Framing(Settings(**given)), np.random.default_rng(1)
    sender = Sender(framing, 1)
    listener = LinkReceiver(Framing(Settings(**given | (receiver or {}))))
    sender.segmenter.draw_from(rng.bytes(200) for _ in range(10**6))
    deviation, delivered = (framing.waveform.reference_power * 10**-2.5) ** 0.5, []
    for _ in range(frames):
        clean = np.array(wiring) @ framing.modulate(sender.next_frame())
        (heard,) = listener.push(clean + deviation * gaussian(rng, *clean.shape))
        sender.hear(heard.outcome.feedback)
        delivered.append(len(heard.outcome.pdus))
    return listener.counters(), delivered, heard.slot.burst


FAULTS = {
    "a splitter": [[0.7, 0.7j], [0.7j, -0.7]],
    "a receive cable off": [[1, 0.9], [0, 0]],
    "a transmit cable off": [[1, 0], [0.8j, 0]],
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("arq", ["single", "per-antenna"])
def test_two_rounds_deliver_every_packet_through_a_channel_of_rank_one(fault, arq):
    link = {"arq": arq, "modulation": "64qam", "code": "wimax:576:3/4A"}
    counters, _, burst = run_link(FAULTS[fault], 48, {"hopping": "none"}, **link)
    rounds = counters["delivered_by_round"]
    assert sum(rounds[:2]) >= 24 and rounds[2:] == [0, 0] and not counters["packets_dropped"]
    # The last frame hopped, and what is exported is still the channel of the air.
    np.testing.assert_allclose(abs(burst.channel()).mean(axis=0), np.abs(FAULTS[fault]), atol=0.05)
    unhopped = run_link(FAULTS[fault], 48, hopping="none", **link)[0]
    assert unhopped["packets_dropped"] >= 8


@pytest.mark.parametrize("processes", [1, 2, 7, 8])
@pytest.mark.parametrize("wiring", [[[1, 0], [1, 0]], [[0, 1], [0, 1]]])
def test_without_hopping_a_dropped_segment_moves_to_the_antenna_that_works(processes, wiring):
    turn = 4 * processes
    _, delivered, _ = run_link(wiring, 4 * turn + 8, hopping="none", processes=processes)
    silences = np.diff(np.flatnonzero([1, *delivered, 1]))
    assert silences.max() <= turn + processes + 2
