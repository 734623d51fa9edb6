"""The window of --gui, which is also the widget of the Link View block."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from gnuradio.harqcomb.gui.scope import Scope
from harqcomb.link.diagnosis.wording import in_words, signal_in_words
from harqcomb.settings import SettingsError
from harqcomb.simd import Complex

# pyqtgraph would take whichever Qt it finds. This is the one that GNU Radio brings.
os.environ["PYQTGRAPH_QT_LIB"] = "PyQt5"
try:
    import pyqtgraph as pg
    from PyQt5 import QtCore, QtWidgets
except ImportError as error:
    raise SettingsError(f"--gui and the Link View need PyQt5 and pyqtgraph: {error}.") from None

REDRAW_SECONDS = 0.3
_COLUMNS = 6
_FRESH_REDRAWS = 5  # for which a constellation counts as live
_COMBINERS = "none", "llr", "kalman", "qr"
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"


def _plot(row: Any, title: str, across: str = "", up: str = "") -> Any:
    plot = row.addPlot(title=title, enableMenu=False)
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    for side, label in (("bottom", across), ("left", up)):
        plot.getAxis(side).enableAutoSIPrefix(False)
        if label:
            plot.setLabel(side, label)
    return plot


class _Cloud(pg.ScatterPlotItem):
    """The constellation after one round. It turns grey when no new symbols come."""

    def __init__(self, grid: Any, title: str) -> None:
        super().__init__(size=3, pen=None)
        self._title, self._age = title, 0
        self._symbols: Complex | None = None
        self.plot = _plot(grid, title)
        self.plot.setAspectLocked()
        self.plot.setRange(xRange=(-1.8, 1.8), yRange=(-1.8, 1.8))
        self.plot.addItem(self)

    def redraw(self, symbols: Complex) -> None:
        """symbols: (points,), the same array for as long as there are no newer ones."""
        self._age = self._age + 1 if symbols is self._symbols else 0
        self._symbols = symbols
        if self._age == 0:
            self.setBrush(f"{_COLOURS[0]}90")
            self.setData(symbols.real, symbols.imag)
            self.plot.setTitle(self._title, color="k")
        elif self._age == _FRESH_REDRAWS and len(symbols):
            self.setBrush("#00000018")
            self.plot.setTitle(f"{self._title} (old)", color="#888888")


class Window(QtWidgets.QWidget):
    """Constellations, channel, goodput and diagnosis of a running link.

    set_snr: takes the slider's dB. Without it there is no slider.
    chooser: offer a choice of combiner, if the receiver can change it.
    """

    def __init__(
        self, scope: Scope, set_snr: Callable[[float], None] | None, *, chooser: bool = True
    ) -> None:
        pg.setConfigOptions(background="w", foreground="k")
        super().__init__()
        self._scope, settings = scope, scope.settings
        self.setWindowTitle("gr-harqcomb")
        self.resize(1200, 720)
        canvas, self.status = pg.GraphicsLayoutWidget(), QtWidgets.QLabel()
        column = QtWidgets.QVBoxLayout(self)
        self.status.setWordWrap(True)
        column.addWidget(self.status)
        self.diagnosis = QtWidgets.QLabel()
        self.diagnosis.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.diagnosis.setWordWrap(True)
        self.diagnosis.setStyleSheet(f"color: {_COLOURS[1]}; font-weight: bold")
        column.addWidget(self.diagnosis)
        column.addWidget(canvas, stretch=1)
        self._add_constellations(canvas.addLayout(row=0, col=0))
        self._add_curves(canvas.addLayout(row=1, col=0))
        controls = QtWidgets.QHBoxLayout()
        column.addLayout(controls)
        if chooser and scope.can_change_combiner:
            controls.addLayout(self._chooser_row())
        if set_snr:
            controls.addLayout(self._slider_row(settings.snr, set_snr), stretch=1)
        else:
            controls.addStretch()

    def _chooser_row(self) -> Any:
        row, scope = QtWidgets.QHBoxLayout(), self._scope
        row.addWidget(QtWidgets.QLabel("Combiner"))
        self.chooser = QtWidgets.QComboBox()
        self.chooser.addItems(dict.fromkeys([*_COMBINERS, str(scope.settings.combiner)]))
        self.chooser.setCurrentText(str(scope.settings.combiner))

        def choose(combiner: str) -> None:
            scope.set_combiner(combiner)
            self.chooser.setCurrentText(str(scope.receiver_settings.combiner))

        self.chooser.textActivated.connect(choose)
        row.addWidget(self.chooser)
        return row

    def _add_constellations(self, grid: Any) -> None:
        self.clouds = []
        for sent in range(self._scope.settings.rounds):
            if sent and not sent % _COLUMNS:
                grid.nextRow()
            self.clouds.append(_Cloud(grid, f"After round {sent + 1}"))

    def _add_curves(self, row: Any) -> None:
        settings = self._scope.settings
        plot = _plot(row, "Channel", "subcarrier", "dB from the mean")
        plot.setYRange(-30, 12)
        if settings.rx * settings.tx <= len(_COLOURS):
            plot.addLegend(offset=(5, -5), colCount=2)
        self.channels = [
            plot.plot(pen=_COLOURS[index % len(_COLOURS)], name=f"tx {tx} to rx {rx}")
            for index, (rx, tx) in enumerate(np.ndindex(settings.rx, settings.tx))
        ]
        self._goodput_plot = _plot(row, "Goodput", "air time, s", "Mbit/s")
        self.goodput = self._goodput_plot.plot(pen=_COLOURS[0])
        plot = _plot(row, "Rounds per packet", "decoded in round", "% of recent packets")
        plot.setYRange(0, 100)
        names = [*map(str, range(1, settings.rounds + 1)), "dropped"]
        plot.getAxis("bottom").setTicks([list(enumerate(names))])
        brushes = [_COLOURS[0]] * settings.rounds + [_COLOURS[1]]
        self.bars = pg.BarGraphItem(
            x=np.arange(len(names)), height=np.zeros(len(names)), width=0.7, brushes=brushes
        )
        plot.addItem(self.bars)

    def _slider_row(self, snr: float, set_snr: Callable[[float], None]) -> Any:
        label, self.slider = QtWidgets.QLabel(f"SNR {snr:g} dB"), QtWidgets.QSlider()
        label.setMinimumWidth(90)
        self.slider.setOrientation(QtCore.Qt.Orientation.Horizontal)
        self.slider.setRange(min(-10, round(snr)), max(40, round(snr)))
        self.slider.setValue(round(snr))
        self.slider.valueChanged.connect(set_snr)
        self.slider.valueChanged.connect(lambda value: label.setText(f"SNR {value} dB"))
        row = QtWidgets.QHBoxLayout()
        row.addWidget(label)
        row.addWidget(self.slider)
        return row

    def redraw(self) -> None:
        scope, settings = self._scope, self._scope.receiver_settings
        scope.sample()
        for sent, symbols in scope.constellations.copy().items():
            self.clouds[sent].redraw(symbols)
        measured = "No frame yet."
        if scope.channel is not None:
            power = np.abs(scope.channel.reshape(len(scope.channel), -1)) ** 2 + 1e-20
            for curve, path in zip(self.channels, power.T, strict=True):
                curve.setData(10 * np.log10(path / power.mean()))
            measured = f"Measured: {signal_in_words(scope.snr, scope.sinr, scope.cfo)}."
        if scope.goodput:
            seconds, rates = np.array(scope.goodput).T
            self.goodput.setData(seconds, rates)
            self._goodput_plot.setYRange(0, 1.1 * max(rates.max(), 0.1))
        self.bars.setOpts(height=100 * scope.shares())
        self.diagnosis.setText(f"Diagnosis: {in_words(scope.findings)}")
        self.diagnosis.setVisible(bool(scope.findings))
        sending = f"{settings.modulation}, {settings.code}"
        if settings.adapt:
            sending = f"adaptive ({', '.join(scope.choices) or 'starting'})"
        self.status.setText(
            f"{settings.antennas} {sending}, combiner {settings.combiner}, "
            f"detector {settings.detector}.   {measured}"
        )


def show(
    scope: Scope,
    set_snr: Callable[[float], None] | None,
    shielded: Callable[[], AbstractContextManager[Any]],
    on_close: Callable[[], None] | None = None,
) -> Callable[[], None]:
    """Open the window. Call the result often.

    shielded: a context that holds Ctrl-C back, since Qt cannot pass an exception on.
    on_close: called once the user has closed the window. Without it, that is taken as Ctrl-C.
    """
    places = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"
    if sys.platform == "linux" and not any(map(os.environ.get, places)):
        raise SettingsError("--gui needs a display, and DISPLAY is not set.")
    application, window, drawn = pg.mkQApp("gr-harqcomb"), Window(scope, set_snr), 0.0
    window.show()

    def refresh() -> None:
        nonlocal drawn
        with shielded():
            if time.monotonic() - drawn > REDRAW_SECONDS:
                window.redraw()
                drawn = time.monotonic()
            application.processEvents()
        if not window.isVisible():
            if on_close is None:
                raise KeyboardInterrupt
            on_close()

    return refresh
