"""The QT GUI HARQ Link View block."""

import weakref
from typing import Any

import pmt

from gnuradio.harqcomb._runtime import supervision
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from gnuradio.harqcomb.blocks.base import Block
from gnuradio.harqcomb.blocks.receiver import HarqReceiver
from gnuradio.harqcomb.flowgraphs import ReceivingEnd
from gnuradio.harqcomb.gui.scope import Scope
from harqcomb.settings import SettingsError

_SMALLEST = 1120, 520  # pixels


def _make_room(widget: Any) -> None:
    """Enlarge the widget's window until nothing in it is cropped, as far as the screen allows.

    Companion puts all widgets into a scroll area, which hides their least size from the window.
    """
    from gnuradio.harqcomb.gui.window import QtWidgets

    window, area = widget.window(), widget.parentWidget()
    while area is not None and not isinstance(area, QtWidgets.QScrollArea):
        area = area.parentWidget()
    if area is None:
        return
    # Leave room for the scroll bars too, or each would keep the other there.
    lacking = area.widget().minimumSizeHint() - area.viewport().size()
    screen = window.screen().availableSize() - (window.frameSize() - window.size())
    window.resize((window.size() + lacking).boundedTo(screen).expandedTo(window.size()))


class LinkView(Block):
    """The window of `--gui` as a Qt widget, for the HARQ Receiver whose `view` port leads to `in`.

    widget: for the program to put into its layout. It needs a QApplication, and its event loop.
    """

    def __init__(self) -> None:
        from gnuradio.harqcomb.gui.window import REDRAW_SECONDS, QtCore, QtWidgets

        if QtWidgets.QApplication.instance() is None:
            raise SettingsError("the Link View needs a QApplication: generate with QT GUI.")
        super().__init__("Link View")
        self._scope: Scope | None = None
        self._window: Any = None
        self._has_room = False
        self.widget = QtWidgets.QWidget()
        self.widget.setMinimumSize(*_SMALLEST)
        QtWidgets.QVBoxLayout(self.widget).setContentsMargins(0, 0, 0, 0)
        timer, block = QtCore.QTimer(self.widget), weakref.ref(self)

        def redraw() -> None:
            if view := block():
                view._guarded(view._redraw)

        timer.timeout.connect(redraw)
        timer.start(round(1000 * REDRAW_SECONDS))
        self._add_input("in", self._on_receiver)

    def _on_receiver(self, alias: Pmt) -> None:
        named = pmt.is_symbol(alias) and supervision.block_called(pmt.symbol_to_string(alias))
        if not isinstance(named, HarqReceiver):
            raise MalformedError("does not come from the port view of a HARQ Receiver")
        if self._scope is None:
            end = ReceivingEnd.around(named)
            self._scope = Scope(named._settings, end, lambda: named._delivered_bytes)

    def _redraw(self) -> None:
        """In Qt's thread."""
        from gnuradio.harqcomb.gui.window import Window

        if not self._has_room and self.widget.isVisible():
            self._has_room = True
            _make_room(self.widget)
        if self._scope is None:
            return
        if self._window is None:
            # In Companion a variable chooses the combiner, which a second chooser would defy.
            self._window = Window(self._scope, None, chooser=False)
            self.widget.layout().addWidget(self._window)
        self._window.redraw()
