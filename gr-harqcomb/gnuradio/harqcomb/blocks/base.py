"""The base of every block: ports, errors, and an orderly end."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pmt

from gnuradio import gr
from gnuradio.harqcomb._runtime import supervision
from gnuradio.harqcomb._runtime.gateway import DONE, Gateway
from gnuradio.harqcomb._runtime.outlet import Outlet
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from harqcomb.harq.layout import coded_bits
from harqcomb.settings import Settings
from harqcomb.settings.link import chosen, keywords
from harqcomb.settings.pairings import check_live
from harqcomb.settings.unused import warn_of_unused
from harqcomb.simd import Complex

WORK_DONE = -1


def live_settings(settings: Settings | None, changes: Mapping[str, Any]) -> Settings:
    """What a block was given: `Settings`, keywords with the same names, or both."""
    if settings is not None and not isinstance(settings, Settings):
        raise TypeError(f"settings must be harqcomb.Settings, not {type(settings).__name__}")
    given = keywords(changes)
    result = Settings(**(chosen(settings) if settings else {}) | given)
    check_live(result)
    coded_bits(result)  # refuses a bad code before any time goes into compiling
    warn_of_unused([result], given=[given])
    return result


def buffer_samples(burst: int) -> int:
    """Room between blocks for a few bursts. The default buffers cost many more calls to Python."""
    return min(max(8 * burst, 1 << 15), 1 << 19)


class Block(Gateway):
    """The base of this package's GNU Radio blocks.

    Subclasses give `_work` for streams, handlers for messages, and the hooks they need.

    Whatever has no underscore in an exported block is public for good. The modules of this package
    share some of the rest: `_error`, the `BlockError` that stopped the block, and `_ended`.
    """

    #: The hierarchical block that this one is a part of, which must live as long as it does.
    _owner: object = None

    def __init__(
        self,
        name: str,
        inputs: int = 0,
        outputs: int = 0,
        buffer: int = 0,
        *,
        input_type: type = np.complex64,
        output_type: type = np.complex64,
    ) -> None:
        super().__init__(name, inputs, outputs, input_type, output_type)
        self._error: supervision.BlockError | None = None
        self._malformed, self._ending = 0, False
        self._ended = threading.Event()
        self._handlers: dict[str, Callable[[Pmt], None]] = {}
        self._warned: set[str] = set()
        self._threads: list[threading.Thread] = []
        self._outlet = Outlet(self)
        self._subscribers = self._outlet.subscribers
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(outputs):
            self.set_min_output_buffer(port, buffer)
        self._set_handler("system", self._on_system)

    def counters(self) -> dict[str, Any]:
        """What the block has counted so far. It may be called from any thread."""
        return {"malformed": self._malformed} if self._handlers else {}

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        """As `general_work`. inputs, outputs: a (samples,) array for each port."""
        return 0

    def _open(self) -> None:
        """The flowgraph is starting."""

    def _upstream_done(self) -> None:
        """A block that sends messages to this one has ended, and all of them have been handled."""
        self._end()

    def _flush(self) -> None:
        """The block has ended by itself. This is its last chance to publish."""

    def _close(self) -> None:
        """The block has stopped, for whatever reason."""

    def start(self) -> bool:
        self._ended.clear()
        self._ending = False
        self._outlet.open()
        self._guarded(self._open)
        return super().start()

    def stop(self) -> bool:
        if self._ending or self._outlet.block_is_done:
            self._guarded(self._flush)
            self._outlet.announce_done()
        self._ended.set()
        while self._threads:
            self._threads.pop().join()
        self._outlet.close()
        self._close()
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        produced = self._guarded(self._work, inputs, outputs)
        return WORK_DONE if produced is None else produced

    def _offer_room_in(self, step: int) -> None:
        """A block without input has its forecast asked for again at each halving of the room, down
        to this step. Each time takes Python's lock from the other blocks."""
        self.set_output_multiple(step)

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """An exception that reached GNU Radio would kill the thread and hang the flowgraph."""
        if self._error is None:
            try:
                return function(*arguments)
            except Exception as cause:
                self._error = supervision.fail(self, cause)
        return None

    def _spawn(self, loop: Callable[[], None]) -> None:
        """Run a function in a thread. It must return soon after `_ended` is set."""
        self._threads.append(threading.Thread(target=self._guarded, args=(loop,), daemon=True))
        self._threads[-1].start()

    def _warn(self, message: str) -> None:
        """Say something once."""
        if message not in self._warned:
            self._warned.add(message)
            supervision.say(f"{self.name()}: {message}")

    def _drop_malformed(self, what: str) -> None:
        if not self._malformed:
            self._warn(f"dropping malformed {what}")
        self._malformed += 1

    def _add_input(self, name: str, handler: Callable[[Pmt], None]) -> None:
        """The handler raises `MalformedError` to have its message counted and dropped."""
        self.message_port_register_in(pmt.intern(name))
        self._handlers[name] = self._set_handler(name, handler)

    def _set_handler(self, name: str, handler: Callable[[Pmt], None]) -> Callable[[Pmt], None]:
        def checked(message: Pmt) -> None:
            try:
                handler(message)
            except MalformedError as error:
                self._drop_malformed(f"PDUs. The first, on port {name}, {error}.")

        def handle(message: Pmt) -> None:
            self._guarded(checked, message)

        self._handle(name, handle)
        return handle

    def _handle_queued(self) -> None:
        for name, handle in self._handlers.items():
            for message in self._queued(name):
                handle(message)

    def _on_system(self, message: Pmt) -> None:
        if not pmt.equal(message, DONE):
            raise MalformedError("is not (done . 1)")
        # Each port has its own queue, so "done" can overtake the messages sent before it.
        self._handle_queued()
        self._upstream_done()

    def _end(self) -> None:
        """End a block that has no streams."""
        self._ending = True
        self._mark_done()

    def _add_outputs(self, *names: str) -> None:
        for name in names:
            self._outlet.add(name)

    def _connected(self, name: str) -> bool:
        return bool(self._subscribers[name])

    def _publish(self, name: str, message: Pmt) -> None:
        self._outlet.publish(name, message)
