"""PAM and LDPC at the ends: who is sent them, who refuses them, and how they are shown."""

from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import mpe
from gnuradio.mpe.blocks._binary_plans import decode_binary_plan
from gnuradio.mpe.blocks._messages.plans import encode_plan
from gnuradio.mpe.monitor.scoreboard import Scoreboard
from gnuradio.mpe.planning.plan import Plan
from gnuradio.mpe.settings import LinkSettings, PlanningSettings
from gnuradio.mpe.stations.announcement import encode_announcement
from gnuradio.mpe.stations.control.intake import Intake
from gnuradio.mpe.stations.control.messages import Setup
from gnuradio.mpe.stations.negotiation import Negotiation
from gnuradio.mpe.stations.rates import Readers, fastest
from gnuradio.mpe.streams import Stream
from gnuradio.mpe.studies.demo.api import run_demo

USUAL = PlanningSettings(code="auto")


def test_only_an_announcement_of_the_new_header_makes_a_reader():
    intake = Intake(Setup(LinkSettings(), USUAL, "", 1.5, 0.5, None, 0, 0, 0), pytest.fail)
    older = pmt.dict_delete(encode_announcement(1, LinkSettings(), None), pmt.intern("header_version"))
    for message in (encode_announcement(0, LinkSettings(), None), older):
        intake.take(pmt.serialize_str(message))
    assert intake.readers.users(0) == {0}


def test_a_reader_lapses_and_a_user_that_never_announces_is_named_once():
    readers = Readers()
    readers.on_report([0, 1], 0)
    readers.on_announcement(0, 3, 1)
    assert not readers.warnings(fastest(USUAL), 2) and not readers.warnings(USUAL, 4)
    (warning,) = readers.warnings(fastest(USUAL), 4)
    assert warning.startswith("user 1 has not announced")
    readers.on_report([1], 4)
    assert not readers.warnings(fastest(USUAL), 9)
    assert (readers.users(5), readers.users(7)) == ({0}, set())


def test_the_rates_rise_with_the_last_receiver_and_fall_with_the_first():
    changes = []
    block = SimpleNamespace(change=lambda **change: changes.append(change["code"]))
    negotiation = Negotiation(SimpleNamespace(transmitter=block), [0, 1], USUAL, lambda _: None)
    for readers, expected in [({0, 7}, []), ({0, 1}, ["ldpc"]), ({0, 1}, ["ldpc"]), ({1}, ["ldpc", "auto"])]:
        block.news = SimpleNamespace(readers=readers)
        negotiation.poll()
        assert changes == expected


def test_the_symbol_level_refuses_pam():
    plan = Plan(7, (Stream(0), Stream(1, bits=3)), np.eye(2, dtype=complex), np.ones(2, complex))
    with pytest.raises(ValueError, match="user 1 8pam, but the symbol-level blocks carry only BPSK"):
        decode_binary_plan(encode_plan(plan))
    for block in (mpe.precoder(2, 2), mpe.receive_filter(1, tap_source="message")):
        with pytest.raises(ValueError, match="only BPSK"):
            block._on_plan(encode_plan(plan))
    with pytest.raises(ValueError, match="only BPSK"):
        run_demo(modulation="16qam")


def test_the_scoreboard_names_each_streams_rate_and_weighs_its_errors_by_its_bits():
    board = Scoreboard()
    rates = {"symbol_bits": [2, 2, 3, 1], "codes": [5, 5, 4, 0], "error_probability": [0, 0, 0.04, 0]}
    board.on_status({"users": [0, 0, 1, 1], **rates}, 0)
    rows = board.rows(0)
    assert [row["rate"] for row in rows.values()] == ["16QAM ldpc-3/4", "8PAM ldpc-2/3 + BPSK"]
    assert rows[1]["predicted_ber"] == pytest.approx(0.03)
    assert board.headline(0) == "Serving: 0 (16QAM), 1 (8PAM + BPSK)"
    with pytest.raises(ValueError, match="symbol_bits"):
        board.on_status({"users": [0], "symbol_bits": [9]}, 0)
