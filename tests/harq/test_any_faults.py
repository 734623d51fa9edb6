"""Senders and receivers that start again at any time, over paths that lose, delay, double and
reorder both frames and feedback. HARQCOMB_EXAMPLES sets the length of the search."""

import os
from collections import defaultdict
from functools import cache

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from harqcomb import Settings
from harqcomb.link.delivery import Delivery
from harqcomb.link.framing import Framing
from harqcomb.link.header import NUMBERS
from harqcomb.link.peer import MOST_PEERS
from harqcomb.link.sender import Sender
from support.protocol import accept

EXAMPLES = int(os.environ.get("HARQCOMB_EXAMPLES", "100"))
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=EXAMPLES)
STALLED = 50_000  # steps


@cache
def framing(**changes):
    if "ack_groups" in changes and changes["adapt"]:
        return Framing(Settings(code="nr:1024", frame_symbols=10, retransmit="full-ir", **changes))
    return Framing(Settings(code="wimax:576:1/2", frame_symbols=4, **changes))


links = st.builds(
    lambda rule, groups, **rest: framing(**rule, **groups, **rest),
    groups=st.sampled_from([{}, {"ack_groups": 4}]),
    rule=st.sampled_from([{}, {"bundling": True}, {"blanking": True}, {"restart": 5}]),
    arq=st.sampled_from(["single", "per-antenna"]),
    processes=st.sampled_from([1, 3, 8]),
    rounds=st.sampled_from([1, 4]),
    adapt=st.booleans(),
)
shares = st.sampled_from([0, 0.1, 0.5])
paths = st.tuples(shares, shares, shares, st.sampled_from([3, 40]))
# Where the header's 16-bit packet number, and the 32-bit frame and segment numbers, wrap.
firsts = st.builds(
    lambda end, lead: (end - lead) % NUMBERS,
    st.sampled_from([1 << 16, 1 << 31, NUMBERS]),
    st.integers(0, 30),
)
seeds = st.integers(0, 1 << 30)


class Path:
    """Each copy of a message has its own delay, of up to `longest` steps."""

    def __init__(self, random, lost, doubled, late, longest):
        self.random, self.shares, self.longest = random, (lost, doubled, late), longest
        self.due, self.now = defaultdict(list), 0

    def send(self, message):
        lost, doubled, late = self.shares
        for _ in range((self.random.random() >= lost) * (1 + (self.random.random() < doubled))):
            delay = self.random.integers(1, self.longest) if self.random.random() < late else 0
            self.due[self.now + delay].append(message)

    def arrivals(self):
        self.now += 1
        return self.due.pop(self.now - 1, [])


class World:
    """sent: each session's PDUs. lives: for each receiver so far, the PDUs that it delivered."""

    def __init__(self, link, forward, back, failed, seed):
        self.link, self.failed, self.random = link, failed, np.random.default_rng(seed)
        self.forward, self.back = Path(self.random, *forward), Path(self.random, *back)
        self.sent, self.lives, self.senders = [], [], []
        self.start_receiver()

    def start_receiver(self):
        self.delivery = Delivery(self.link)
        self.lives.append([])

    def start_sender(self, first, open_loop=False):
        self.senders.append(Sender(self.link, len(self.sent), first=first, open_loop=open_loop))
        self.sent.append([])

    def submit(self, count, session=-1):
        """Each PDU starts with its session and place, so that no two are alike."""
        session %= len(self.sent)
        for size in self.random.choice([0, 1, 40, 300, 1500], count):
            pdu = bytes([session, len(self.sent[session])]) + self.random.bytes(size)
            assert self.senders[session].segmenter.submit(pdu)
            self.sent[session].append(pdu)
        return self.sent[session][-count:]

    def step(self, *senders):
        for sender in senders:
            frame = sender.next_frame()
            if frame is None and sender.awaiting_feedback:
                frame = sender.poll()
            if frame:
                self.forward.send((self.link.headers.pack(frame.grant), frame.payloads.copy()))
        for header, payloads in self.forward.arrivals():
            self.receive(self.link.headers.unpack(header), payloads)
        for message in self.back.arrivals():
            for sender in senders:
                sender.hear(message)

    def receive(self, header, payloads):
        blocks, qualities = (None, None), b""
        if not header.is_poll:
            passed = np.ones(payloads.shape[:2], bool)
            by_group = passed.reshape(self.link.transport.groups, -1, passed.shape[1])
            failures = self.random.random(by_group[:, 0].shape) < self.failed
            by_group[:, self.random.integers(by_group.shape[1])] = ~failures
            blocks = passed, np.where(passed[..., None], payloads, ~payloads)
            # Streams come and go at random too.
            snrs = self.random.choice([-20, 4, 12, 20, 40], self.link.cqi_bytes)
            qualities = bytes((4 * (snrs + 20)).tolist())
        outcome = accept(self.link, self.delivery, header, *blocks, qualities)
        self.lives[-1] += outcome.pdus
        self.back.send(outcome.feedback)

    def finish(self, *senders):
        for _ in range(STALLED):
            if all(sender.finished for sender in senders):
                return
            self.step(*senders)
        raise AssertionError("the protocol stalled")

    def delivered(self, session):
        """By the last receiver."""
        return [pdu for pdu in self.lives[-1] if pdu[0] == session % len(self.sent)]

    def check_none_is_wrong_doubled_or_out_of_order(self):
        for life in self.lives:
            last = defaultdict(lambda: -1)
            for pdu in life:
                session, place = pdu[:2]
                assert pdu == self.sent[session][place] and place > last[session]
                last[session] = place


worlds = st.builds(World, links, paths, paths, shares, seeds)


@seeded
@given(worlds, firsts, st.lists(st.tuples(st.integers(0, 50), st.booleans(), firsts), max_size=5))
def test_any_mix_of_faults_and_restarts(world, first, restarts):
    world.start_sender(first)
    world.submit(25)
    outlived_a_receiver = False
    for steps, of_the_sender, first in restarts:
        for _ in range(steps):
            world.step(world.senders[-1])
        outlived_a_receiver = not of_the_sender
        world.start_sender(first) if of_the_sender else world.start_receiver()
        world.submit(15)
    world.finish(world.senders[-1])
    if not outlived_a_receiver:
        assert world.delivered(-1) == world.sent[-1]
    later = world.submit(5)
    world.finish(world.senders[-1])
    assert world.delivered(-1)[-5:] == later
    assert world.senders[-1].counters.bytes_acknowledged == sum(map(len, world.sent[-1]))
    world.lives[-1] += world.delivery.flush()
    world.check_none_is_wrong_doubled_or_out_of_order()


@settings(seeded, max_examples=EXAMPLES // 4)
@given(worlds, firsts, st.sampled_from([0.05, 0.3]))
def test_stray_frames_of_a_second_sender_cost_neither_a_pdu(world, first, share):
    for _ in range(2):
        world.start_sender(first)
        world.submit(20)
    ours, theirs = world.senders
    for _ in range(200):
        world.step(theirs if world.random.random() < share else ours)
    world.finish(ours)
    world.finish(theirs)
    assert [world.delivered(0), world.delivered(1)] == world.sent


@settings(seeded, max_examples=EXAMPLES // 4)
@given(links.filter(lambda link: link.transport.is_fixed), paths, shares, seeds)
def test_without_feedback_every_loss_before_the_last_pdu_is_counted(link, forward, failed, seed):
    world = World(link, forward, (1, 0, 0, 1), failed, seed)
    world.start_sender(0, open_loop=True)
    sent = world.submit(60)
    world.finish(*world.senders)
    got = world.lives[0] = world.lives[0] + world.delivery.flush()
    world.check_none_is_wrong_doubled_or_out_of_order()
    assert got == sent[: len(got)] or world.delivery.counters.segments_lost


def test_sessions_set_aside_are_bounded_and_what_they_held_is_counted():
    world = World(framing(arq="single"), (0, 0, 0, 1), (0, 0, 0, 1), 0, 0)
    sessions = MOST_PEERS + 3
    for _ in range(sessions):
        world.start_sender(0)
        world.submit(20)
        world.senders[-1].next_frame()  # lost, so the next waits behind it
        world.step(world.senders[-1])
    assert not world.lives[0] and world.delivery.counters.segments_lost == 3 * 2
    world.delivery.flush()
    assert world.delivery.counters.segments_lost == 3 * 2 + MOST_PEERS
