"""The sending end of the protocol. It knows nothing of samples, sockets or clocks."""

from collections import deque
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from harqcomb.harq.grant import NO_ROUND, Frame, Grant
from harqcomb.harq.reports.fields import ReportError
from harqcomb.harq.reports.report import Report
from harqcomb.harq.tx.adaptation import make_adaptation
from harqcomb.harq.tx.process import SendingProcess
from harqcomb.link.feedback import Feedback, FeedbackError
from harqcomb.link.framing import Framing
from harqcomb.link.header import NUMBERS, distance
from harqcomb.link.pieces import PIECE_PREFIX_BYTES, PieceSegmenter
from harqcomb.link.segmentation import Segment, Segmenter
from harqcomb.settings import SettingsError
from harqcomb.settings.pairings import check_open_loop
from harqcomb.simd import Mask
from harqcomb.waveform import OVERHEADS, safest_overhead

_ADVICE_KEPT = 4  # frames, whose overhead codes a burst must all satisfy


@dataclass
class SenderCounters:
    """What a sender has counted."""

    frames: int = 0  # with packets
    polls: int = 0
    transmissions: int = 0  # of packets
    retransmissions: int = 0
    packets_acknowledged: int = 0
    packets_dropped: int = 0  # out of rounds; their content is sent again
    bytes_acknowledged: int = 0
    frames_missed: int = 0  # as the receiver reports
    feedback_received: int = 0
    feedback_stale: int = 0  # late, doubled, or for another session
    feedback_malformed: int = 0
    feedback_cost_bits: int = 0  # of channel output and state that came in time
    frames_informed: int = 0  # built on a report
    frames_fallen_back: int = 0  # with a retransmission that had to go by Chase
    reports_refused: int = 0  # sound, but they would have made the frame far too strong
    choices: dict[str, int] = field(default_factory=dict)  # packets sent with each MCS


class Sender:
    """Several stop-and-wait processes, fed by `segmenter`.

    Feedback takes effect only when its process is needed. So the frames sent depend on what the
    receiver decoded, and not on when, how often or in what order that was reported. Channel output
    and state are the exception: they count only if no later message has overtaken them.

    session: 32 bits that differ between runs which one receiver may hear.
    open_loop: there is no feedback; send every packet `rounds` times.
    """

    def __init__(
        self, framing: Framing, session: int, *, open_loop: bool = False, first: int = 0
    ) -> None:
        """first: the number of the first frame and segment."""
        if open_loop:
            check_open_loop(framing.settings)
            # A receiver needs only the headers, so it may do without feedback, as on a recording.
            if not framing.transport.is_fixed:
                raise SettingsError("adapt chooses from the feedback, so it cannot send with none.")
        self._framing, self._session, self._open_loop = framing, session % NUMBERS, open_loop
        self._transport = transport = framing.transport
        self._adaptation = make_adaptation(transport, PIECE_PREFIX_BYTES)
        form = Segmenter if transport.is_fixed else PieceSegmenter
        self.segmenter = form(framing.packet_bytes, first)
        self.counters = SenderCounters(choices=framing.mcs_counters())
        numbers = range(framing.settings.processes)
        self._idle = deque(SendingProcess(each, transport, framing.reports) for each in numbers)
        self._waiting: deque[SendingProcess] = deque()
        # For each process, by group and stream, what its packets hold.
        self._segments: list[dict[tuple[int, int], Segment]] = [{} for _ in numbers]
        self._last_frame = first - 1
        self._feedback = Feedback(self._session, self._last_frame, b"")
        self._fruitless_frames = 0
        self._advice: deque[int] = deque(maxlen=_ADVICE_KEPT)
        # For each stream, the packets dropped since it last delivered one.
        self._drops = [0] * framing.settings.streams
        self._blank = np.zeros_like(self._idle[0].payloads)
        #: Polls since feedback last brought news.
        self.unanswered_polls = 0

    @property
    def finished(self) -> bool:
        """All that was submitted is acknowledged or, with no feedback, sent."""
        return not self._waiting and self.segmenter.idle

    @property
    def awaiting_feedback(self) -> bool:
        return bool(self._waiting)

    @property
    def hopeless(self) -> bool:
        """So many frames in a row brought no ACK that the link must be too weak."""
        settings = self._framing.settings
        return self._fruitless_frames >= max(256, 4 * settings.rounds * settings.processes)

    def set_hopping(self, kinds: tuple[str, ...]) -> None:
        """kinds: as `hop_kinds` gives them."""
        for process in (*self._idle, *self._waiting):
            process.set_hopping(kinds)

    def hear(self, message: bytes) -> None:
        """Take a feedback message. One that is malformed or stale is counted and ignored."""
        try:
            feedback = Feedback.unpack(message)
            report = self._read(feedback.report) if feedback.report else None
            sizes = feedback.width, len(feedback.qualities)
            if sizes != (self._framing.verdict_bytes, feedback.frames * self._framing.cqi_bytes):
                raise FeedbackError("the verdicts or qualities are not those of this link")
        except (FeedbackError, ReportError):
            self.counters.feedback_malformed += 1
            return
        self.counters.feedback_received += 1
        frame = self._last_frame + distance(feedback.frame, self._last_frame)
        known = self._feedback
        news = frame > known.frame or (frame == known.frame and feedback.knows_more(known))
        if feedback.session == self._session and news and frame <= self._last_frame:
            self._feedback, self.unanswered_polls = feedback._replace(frame=frame), 0
            if report:
                self.counters.feedback_cost_bits += 8 * len(feedback.report)
                self._keep(frame, report)
        else:
            self.counters.feedback_stale += 1

    def _read(self, report: bytes) -> Report:
        if not self._framing.reports:
            raise FeedbackError("this link takes no reports")
        return self._framing.reports.read(report)

    def _keep(self, frame: int, report: Report) -> None:
        for process in self._waiting:
            if process.frame == frame and process.shaper:
                process.shaper.report = report

    def next_frame(self) -> Frame | None:
        """The frame to send now, or None until more data or feedback comes."""
        while not (self._idle and self.segmenter.ready()):
            if not self._waiting:
                return None
            if not self._open_loop and self._waiting[0].frame > self._feedback.frame:
                return None
            process = self._waiting.popleft()
            self._settle(process)
            if self._segments[process.number]:
                return self._send(process)
            self._idle.append(process)
        return self._send(self._idle.popleft())

    def poll(self) -> Frame:
        """A frame that only asks for feedback, for when the last frames or their answers may be
        lost. Sending one needlessly costs air time and nothing else."""
        self.counters.polls += 1
        self.unanswered_polls += 1
        frame, count = self._last_frame % NUMBERS, self._transport.groups * self._transport.shape[1]
        silence, mcs = (
            ((frame,) * count, (NO_ROUND,) * count),
            (0,) * count * bool(self._adaptation),
        )
        grant = Grant(self._session, frame, 0, *silence, mcs=mcs, hop=self._framing.first_hop)
        return Frame(grant, self._blank)

    def _settle(self, process: SendingProcess) -> None:
        counters, schedule = self.counters, process.schedule
        age = self._feedback.frame - process.frame
        decoded = self._feedback.decoded(age, schedule.rounds.shape)
        if not self._open_loop:
            self._fruitless_frames += 1
            if decoded is None:
                counters.frames_missed += 1
        if decoded is None:
            decoded = np.zeros(schedule.rounds.shape, bool)
            self._advice.append(0)  # too little overhead may be why
        elif self._framing.cqi_bytes:
            cqi = self._feedback.qualities_at(age)
            if self._adaptation:
                self._adaptation.learn(process.number, process.mcs, schedule.rounds, decoded, cqi)
            if self._framing.is_elastic:
                self._advice.append(cqi[-1] % OVERHEADS)
        for group, stream in np.argwhere(schedule.settle(decoded)).tolist():
            segment = self._segments[process.number].pop((group, stream))
            if schedule.acknowledged[group, stream]:
                counters.packets_acknowledged += 1
                counters.bytes_acknowledged += segment.user_bytes
                self._fruitless_frames = self._drops[stream] = 0
            elif not self._open_loop:
                self._drops[stream] += 1
                counters.packets_dropped += 1
                self.segmenter.send_again(segment)
                continue
            self.segmenter.finish(segment)

    def _send(self, process: SendingProcess) -> Frame:
        self._last_frame += 1
        reported = process.shaper is not None and process.shaper.report is not None
        frame = process.next_frame(self._session, self._last_frame, self._fill(process))
        self._waiting.append(process)
        grant, counters = frame.grant, self.counters
        repeats = sum(sent > 0 for sent in grant.rounds)
        counters.frames += 1
        counters.transmissions += grant.rounds.count(0) + repeats
        counters.retransmissions += repeats
        if grant.informed:
            counters.frames_informed += 1
        elif process.shaper:
            counters.frames_fallen_back += int(repeats > 0)
            counters.reports_refused += int(reported)
        if self._framing.is_elastic:
            return frame._replace(overhead=safest_overhead(self._advice))
        return frame

    def _fill(self, process: SendingProcess) -> Mask:
        """Put segments into the vacant places, as far as there are any. Gives those places."""
        vacant, drops = process.schedule.vacant(), self._drops
        streams = sorted(range(len(drops)), key=drops.__getitem__)
        if self._adaptation:
            vacant = vacant & self._adaptation.usable(process.schedule.rounds)
            in_use = self._adaptation.usable(np.full(vacant.shape, NO_ROUND))[0]
            streams = [stream for stream in streams if in_use[stream]]
        filled = np.zeros_like(vacant)
        for group, stream in product(range(len(vacant)), streams):
            # What was dropped holds up all delivery, so it waits for a stream that works.
            works = drops[stream] == drops[streams[0]]
            if vacant[group, stream] and self.segmenter.ready(again=works):
                if self._adaptation:
                    mcs = process.mcs[group, stream] = self._adaptation.choose(
                        process.number, stream
                    )
                    self.counters.choices[self._transport.table[mcs].name] += 1
                packet, filled[group, stream] = process.packet(group, stream), True
                segment = self.segmenter.take(packet.size, again=works)
                self._segments[process.number][group, stream] = segment
                content = self.segmenter.packet(segment).ljust(packet.size, b"\0")
                packet[:] = np.frombuffer(content, np.uint8).reshape(packet.shape)
        return filled
