"""The Dashboard block."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from PyQt5 import QtCore, QtWidgets, sip

from .. import _checks
from ..monitor.scoreboard import Scoreboard, Stage
from ..monitor.traffic import DROPS, TITLES
from ._messages.plans import decode_plan
from ._messages.status import decode_dictionary
from ._pmt import symbol
from ._runtime.block import Block
from .channel_collector import channel_collector
from .precoder_design import precoder_design
from .user_selector import user_selector

_Columns = dict[str, tuple[str, Callable[[Any], str]]]  # for each key: its title, and how to write a value
_COLUMNS: _Columns = {
    "state": ("State", str),
    "rate": ("Rate", str),
    "share": ("Frames served", "{:.0%}".format),
    "ber": ("Recent BER", "{:.2e}".format),
    "predicted_ber": ("Predicted BER", "{:.2e}".format),
    "goodput": ("Goodput (kb/s)", lambda rate: f"{rate / 1e3:,.1f}"),
    "snr_db": ("SNR (dB)", "{:.1f}".format),
    "frequency_offset": ("Offset (Hz)", "{:.0f}".format),
    "clock_offset_ppm": ("Clock (ppm)", "{:.1f}".format),
    "bits": ("Bits", "{:,}".format),
    "errors": ("Bit errors", "{:,}".format),
    "packets": ("Packets", "{:,}".format),
    "packet_errors": ("Packet errors", "{:,}".format),
    "frames_missed": ("Frames missed", "{:,}".format),
    "overflows": ("Overflows", "{:,}".format),
}
_COUNT_COLUMNS: _Columns = {key: (title, "{:,.0f}".format) for key, title in TITLES.items()}
_TRAFFIC_COLUMNS: _Columns = {
    **{key: _COUNT_COLUMNS[key] for key in ("packets_down", "packets_up")},
    "queue_delay": ("Queue delay (ms)", lambda seconds: f"{1e3 * seconds:,.1f}"),
    **{key: _COUNT_COLUMNS[key] for key in (*DROPS, "dropped_at_user")},
}


def _table() -> QtWidgets.QTableWidget:
    table = QtWidgets.QTableWidget()
    table.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
    table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.ResizeToContents)
    table.horizontalHeader().setMinimumSectionSize(90)
    table.verticalHeader().setDefaultSectionSize(22)
    return table


def _fill(table: QtWidgets.QTableWidget, rows: Mapping[int, Mapping[str, Any]], columns: _Columns) -> None:
    keys = [key for key in columns if any(key in row for row in rows.values())]
    table.setRowCount(len(rows))
    table.setColumnCount(len(keys))
    table.setHorizontalHeaderLabels([columns[key][0] for key in keys])
    table.setVerticalHeaderLabels([f"User {user}" for user in rows])
    for line, row in enumerate(rows.values()):
        for column, key in enumerate(keys):
            value = row.get(key, math.nan)
            table.setItem(line, column, QtWidgets.QTableWidgetItem(columns[key][1](value) if value == value else "-"))


def _label(style: str = "", parent: QtWidgets.QWidget | None = None) -> QtWidgets.QLabel:
    label = QtWidgets.QLabel(parent)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setStyleSheet(style)
    return label


class dashboard(Block):
    """A Qt table of how every user has fared lately, under a line on who is served, or why nobody is.

    With a base station's `tun` or `udp`, a second table has each user's packets, drops and queue delay.

    Ports: `stats` (from receivers or BER meters), `status` (from a transmitter), `plan` (where there is no
    transmitter) and `reset` in.

    Args:
        planners: Returns the base station, or the collector, selector and design, to name a slow or failing one.
        constellations: Returns Qt sinks by user id, as a list or a dictionary. Each is covered while its user is
            not served. Both are functions, so that those blocks may be made after this one.

    Attributes:
        widget: The QWidget to put in a layout.
    """

    def __init__(
        self,
        *,
        planners: Callable[[], Sequence[Any]] | None = None,
        constellations: Callable[[], Mapping[int, Any] | Sequence[Any]] | None = None,
    ) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("dashboard needs a running Qt application. In GRC, set Generate Options to QT GUI.")
        for name, value in (("planners", planners), ("constellations", constellations)):
            if value is not None and not callable(value):
                raise ValueError(
                    f"{name} must be a function that returns blocks, such as lambda: [self.block], "
                    f"but got {_checks.shown(value)}."
                )
        super().__init__()
        self._board = Scoreboard()
        self._lock = threading.Lock()
        self._planners = planners or list
        self._constellations = constellations or list
        self._covers: dict[int, QtWidgets.QLabel] = {}
        self.widget = QtWidgets.QWidget()
        self._table = _table()
        self._traffic = _table()
        self._headline = _label()
        self._warning = _label("color: #c62828; font-weight: bold")
        layout = QtWidgets.QVBoxLayout(self.widget)
        for part in (self._headline, self._warning, self._table, self._traffic):
            layout.addWidget(part)
        self._traffic.hide()
        refresh = QtCore.QTimer(self.widget)  # widgets may only be touched from the GUI's thread
        refresh.timeout.connect(self._show)
        refresh.start(250)
        self._listen("stats", lambda message: self._note(self._board.on_stats, decode_dictionary(message)))
        self._listen("status", lambda message: self._note(self._board.on_status, decode_dictionary(message)))
        self._listen("plan", lambda message: self._note(self._board.on_plan, decode_plan(message, band=True).users))
        self._listen("reset", lambda _: self._note(self._board.restart))

    def _note(self, take: Callable[..., None], *news: Any) -> None:
        with self._lock:
            take(*news, time.monotonic())

    def _ask_planners(self) -> None:
        for block in self._planners():
            if isinstance(block, channel_collector):
                self._board.on_reports(block.stats())
            elif isinstance(block, (user_selector, precoder_design)):
                name = "selector" if isinstance(block, user_selector) else "precoder"
                backlog = block.nmsgs(symbol("channels"))
                self._note(self._board.on_stage, Stage(name, block.dropped, block.last_error, backlog))
            elif hasattr(block, "transmitter"):  # a base station, which lies further down the package
                stats = block.stats()
                self._board.on_reports(stats)
                error = block.failure or block.transmitter.news.last_error
                self._note(self._board.on_stage, Stage("planner", stats["planning_faults"], error, 0))
            else:
                raise ValueError(
                    f"it takes base stations, collectors, selectors and designs, but got {_checks.shown(block)}."
                )

    def _cover_constellations(self, rows: Mapping[int, Mapping[str, Any]]) -> None:
        """Hide the last points of users that get no new ones. A Qt sink would show them for ever."""
        sinks = self._constellations()
        for user, sink in sinks.items() if isinstance(sinks, Mapping) else enumerate(sinks):
            if user not in self._covers:
                plot: Any = sip.wrapinstance(sink.qwidget(), cast(Any, QtWidgets.QWidget))
                self._covers[user] = _label("background: palette(window); font-size: 14pt", plot)
                self._covers[user].setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
            cover = self._covers[user]
            state = rows[user]["state"] if user in rows else "nothing received"
            cover.setText(f"User {user}: {state}")
            cover.setGeometry(cover.parentWidget().rect())
            cover.setVisible(state != "served")

    def _show(self) -> None:
        self._guarded("the planners", self._ask_planners)
        with self._lock:
            now = time.monotonic()
            rows = self._board.rows(now)
            traffic = self._board.traffic(now)
            headline = self._board.headline(now)
            warning = self._board.warning(now)
        self._guarded("the constellations", self._cover_constellations, rows)
        self._headline.setText(headline)
        self._warning.setText(warning[:400])
        _fill(self._table, rows, _COLUMNS)
        _fill(self._traffic, traffic, _TRAFFIC_COLUMNS)
        self._traffic.setVisible(bool(traffic))
