"""The Dashboard block."""

from __future__ import annotations

from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

from .. import _checks
from .._limits import MAX_STREAMS
from ._messages import decode_report
from ._pmt import Pmt
from ._runtime.block import Block

_COLUMNS = {
    "snr_db": ("SNR (dB)", "{:.1f}"),
    "frequency_offset": ("Offset (Hz)", "{:.0f}"),
    "clock_offset_ppm": ("Clock (ppm)", "{:.1f}"),
    "bits": ("Bits", "{:,}"),
    "ber": ("BER", "{:.2e}"),
    "predicted_ber": ("Predicted BER", "{:.2e}"),
    "packets": ("Packets", "{:,}"),
    "packet_errors": ("Packet errors", "{:,}"),
    "frames_missed": ("Frames missed", "{:,}"),
    "overflows": ("Overflows", "{:,}"),
}
_STATUS = ("sequence", "users", "delay", "underflows", "late", "refused")


def _cell(pattern: str, value: Any) -> str:
    return pattern.format(value) if isinstance(value, (int, float)) and value == value else "-"


class dashboard(Block):
    """A Qt table of every user's statistics, under a line with the transmitter's status.

    Ports: `stats` (from receivers or BER meters) and `status` (from a transmitter) in.

    Attributes:
        widget: The QWidget to put in a layout.
    """

    def __init__(self) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("dashboard needs a running Qt application. In GRC, set Generate Options to QT GUI.")
        super().__init__()
        self._rows: dict[int, dict[str, Any]] = {}
        self._status: dict[str, Any] = {}
        self.widget, self._label, self._table = QtWidgets.QWidget(), QtWidgets.QLabel(), QtWidgets.QTableWidget()
        self._label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self._table.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self._table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        self._table.verticalHeader().setDefaultSectionSize(22)
        layout = QtWidgets.QVBoxLayout(self.widget)
        layout.addWidget(self._label)
        layout.addWidget(self._table)
        refresh = QtCore.QTimer(self.widget)  # widgets may only be touched from the GUI's thread
        refresh.timeout.connect(self._show)
        refresh.start(250)
        self._listen("stats", self._on_stats)
        self._listen("status", self._on_status)

    def _on_stats(self, message: Pmt) -> None:
        stats = decode_report(message)
        self._rows[_checks.integer("user", stats.get("user"), 0, MAX_STREAMS - 1)] = stats

    def _on_status(self, message: Pmt) -> None:
        self._status = decode_report(message)

    def _show(self) -> None:
        status, rows = self._status, sorted(self._rows.copy().items())
        parts = {key: np.asarray(status[key]).tolist() for key in _STATUS if key in status}
        if isinstance(parts.get("delay"), float):
            parts["delay"] = f"{1e3 * parts['delay']:.0f} ms"
        self._label.setText("    ".join(f"{key}: {value}"[:80] for key, value in parts.items()))
        self._label.setVisible(bool(parts))
        keys = [key for key in _COLUMNS if any(key in stats for _, stats in rows)]
        self._table.setRowCount(len(rows))
        self._table.setColumnCount(len(keys))
        self._table.setHorizontalHeaderLabels([_COLUMNS[key][0] for key in keys])
        self._table.setVerticalHeaderLabels([f"User {user}" for user, _ in rows])
        for row, (_, stats) in enumerate(rows):
            for column, key in enumerate(keys):
                self._table.setItem(row, column, QtWidgets.QTableWidgetItem(_cell(_COLUMNS[key][1], stats.get(key))))
