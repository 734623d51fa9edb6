"""The sending end of the protocol. It knows nothing of samples, sockets or clocks."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from harqcomb.harq.cqi import QUALITY_BYTES
from harqcomb.harq.grant import NO_ROUND
from harqcomb.harq.mcs import CHOICES, no_uses
from harqcomb.harq.reports.ends import Shaper
from harqcomb.harq.reports.report import Report
from harqcomb.harq.tx.adaptation import Policy
from harqcomb.harq.tx.schedule import Schedule
from harqcomb.link.feedback import HEARD, Feedback, FeedbackError
from harqcomb.link.framing import Frame, Framing
from harqcomb.link.header import NUMBERS, Header, distance
from harqcomb.link.pieces import PieceSegmenter
from harqcomb.link.segmentation import Segment, Segmenter
from harqcomb.settings import SettingsError
from harqcomb.settings.pairings import check_open_loop


@dataclass
class SenderCounters:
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
    choices: dict[str, int] = field(default_factory=dict)  # packets sent with each


class _Process:
    def __init__(self, number: int, framing: Framing) -> None:
        streams = framing.settings.streams
        self.number, self.frame = number, 0
        self.schedule = Schedule(framing.settings, links=1)
        self.payloads = np.zeros(framing.shape, np.uint8)
        self.packets = [0] * streams
        self.choices = [0] * streams if framing.ladder else []
        self.segments: dict[int, Segment] = {}
        self.hop = framing.first_hop
        self.shaper = Shaper(framing.reports) if framing.reports else None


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
            if framing.ladder:
                raise SettingsError("adapt chooses from the feedback, so it cannot send with none.")
        self._framing, self._session, self._open_loop = framing, session % NUMBERS, open_loop
        self._policy = Policy(framing.ladder) if framing.ladder else None
        self._quality_bytes = framing.settings.streams * QUALITY_BYTES if self._policy else 0
        self.segmenter = (PieceSegmenter if self._policy else Segmenter)(
            framing.packet_bytes, first
        )
        self.counters = SenderCounters(choices=no_uses(framing.settings))
        self._idle = deque(_Process(i, framing) for i in range(framing.settings.processes))
        self._waiting: deque[_Process] = deque()
        self._last_frame = first - 1
        self._feedback = Feedback(self._session, self._last_frame, b"")
        self._fruitless_frames = 0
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

    def hear(self, message: bytes) -> None:
        """Take a feedback message. One that is malformed or stale is counted and ignored."""
        try:
            feedback = Feedback.unpack(message)
            report = self._read(feedback.report) if feedback.report else None
            if len(feedback.qualities) != len(feedback.verdicts) * self._quality_bytes:
                raise FeedbackError("the qualities are not those of this link")
        except FeedbackError:
            self.counters.feedback_malformed += 1
            return
        self.counters.feedback_received += 1
        frame = self._last_frame + distance(feedback.frame, self._last_frame)
        if feedback.session == self._session and self._feedback.frame < frame <= self._last_frame:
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
            if process.segments:
                return self._send(process)
            self._idle.append(process)
        return self._send(self._idle.popleft())

    def poll(self) -> Frame:
        """A frame that only asks for feedback, for when the last frames or their answers may be
        lost. Sending one needlessly costs air time and nothing else."""
        self.counters.polls += 1
        self.unanswered_polls += 1
        frame, streams = self._last_frame % NUMBERS, self._framing.settings.streams
        silence = (frame,) * streams, (NO_ROUND,) * streams
        header = Header(self._session, frame, 0, *silence, hop=self._framing.first_hop)
        return Frame(header._replace(choices=(0,) * streams if self._policy else ()), self._blank)

    def _settle(self, process: _Process) -> None:
        counters, schedule = self.counters, process.schedule
        age, verdicts = self._feedback.frame - process.frame, self._feedback.verdicts
        verdict = verdicts[age] if 0 <= age < len(verdicts) else 0
        acknowledged = np.array([[verdict >> stream & 1 for stream in range(len(process.packets))]])
        if not self._open_loop:
            counters.frames_missed += not verdict & HEARD
            self._fruitless_frames += 1
        if self._policy and verdict & HEARD:
            qualities = self._feedback.qualities_at(age)
            self._policy.learn(process.number, schedule.rounds[0], acknowledged[0], qualities)
        for stream in np.flatnonzero(schedule.settle(acknowledged.astype(bool))):
            segment = process.segments.pop(int(stream))
            if schedule.acknowledged[0, stream]:
                counters.packets_acknowledged += 1
                counters.bytes_acknowledged += segment.user_bytes
                self._fruitless_frames = self._drops[stream] = 0
            elif not self._open_loop:
                self._drops[stream] += 1
                counters.packets_dropped += 1
                self.segmenter.send_again(segment)
                continue
            self.segmenter.finish(segment)

    def _send(self, process: _Process) -> Frame:
        self._last_frame = process.frame = self._last_frame + 1
        self._fill(process)
        self._waiting.append(process)
        rounds = tuple(process.schedule.rounds[0].tolist())
        self.counters.frames += 1
        self.counters.transmissions += sum(each >= 0 for each in rounds)
        self.counters.retransmissions += sum(each > 0 for each in rounds)
        frame, packets, choices = (
            process.frame % NUMBERS,
            tuple(process.packets),
            tuple(process.choices),
        )
        hop = process.hop = process.hop.next(repeats=max(rounds) > 0)
        header = Header(self._session, frame, process.number, packets, rounds, False, choices, hop)
        plain = Frame(header, process.payloads)
        return self._shape(plain, process.shaper) if process.shaper else plain

    def _shape(self, plain: Frame, shaper: Shaper) -> Frame:
        reported = shaper.report is not None
        frame = plain.shaped_by(shaper)
        header, counters = frame.header, self.counters
        counters.frames_informed += header.informed
        counters.frames_fallen_back += max(header.rounds) > 0 and not header.informed
        counters.reports_refused += reported and not header.informed
        return frame

    def _fill(self, process: _Process) -> None:
        vacant = process.schedule.vacant()
        started, drops = np.zeros_like(vacant), self._drops
        for stream in sorted(range(len(drops)), key=drops.__getitem__):
            # What was dropped holds up all delivery, so it waits for a stream that works.
            works = drops[stream] == min(drops)
            if vacant[0, stream] and self.segmenter.ready(again=works):
                size = self._choose(process, stream)
                segment = process.segments[stream] = self.segmenter.take(size, again=works)
                packet = np.frombuffer(self.segmenter.packet(segment), np.uint8)
                process.payloads[:, stream] = packet.reshape(len(process.payloads), -1)
                process.packets[stream], started[0, stream] = process.frame % NUMBERS, True
        process.schedule.start(started)

    def _choose(self, process: _Process, stream: int) -> int:
        """Settle the modulation and code of a new packet. Gives its size."""
        if not (self._policy and self._framing.ladder):
            return self._framing.packet_bytes
        choice = process.choices[stream] = self._policy.choose(process.number, stream)
        self.counters.choices[str(CHOICES[choice])] += 1
        return self._framing.ladder.packet_bytes[choice]
