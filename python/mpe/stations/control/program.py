"""The planner's program: it reads the feedback socket, tracks the users, and sends plans to the samples' process."""

import fcntl
import gc
import os
import pickle
import select
import socket
import sys
import time
from collections.abc import Callable
from typing import Any

import pmt

from ...blocks._messages.channels import encode_channels
from ...blocks._messages.plans import encode_plan
from ...channels import prediction
from ...channels.prediction_real_time import RealTimePredictor
from ...channels.tracking import NewestReport
from ...mac.tx.plans import PlanOnAir
from ...phy.waveforms import make_waveform
from ...planning import planner
from ...planning.csi_table import CsiTable
from ...planning.plan import Plan
from ...planning.scheduler import Scheduler
from ..network.feedback import FeedbackServer
from .intake import Intake
from .messages import (
    Assembled,
    Awaited,
    Change,
    News,
    Planned,
    Publish,
    Ready,
    Refused,
    Setup,
    SharedSetup,
    Uplink,
    Warn,
)
from .pipe import Pipe
from .rehearsal import rehearse

_POLL_SECONDS = 0.005
_READING_SECONDS = 0.003  # spent on the socket at a time, however much waits there
_TRACKING_SECONDS = 0.006  # spent on reports before a plan
_NEWS_SECONDS = 0.1
_SLOW_SECONDS = 0.5  # after which a selection is worth a word


class Program:
    """One planner's life."""

    def __init__(self, shared: SharedSetup, pipe: Pipe) -> None:
        self._shared = shared
        self._setup = setup = shared.setup
        self._pipe = pipe
        self._socket = FeedbackServer(setup.address, setup.secret, setup.has_network) if setup.address else None
        self._waveform = make_waveform(setup.link)
        self._assembler = self._waveform.assembler(setup.peak)
        self._table = CsiTable(setup.link.antennas, setup.max_age)
        self._intake = Intake(setup, self._send)
        self._scheduler = Scheduler(self._table, setup.planning, lambda text: self._send(Warn(text)))
        self._news_at = time.monotonic()
        self._processor_seconds = 0.0
        self._was_overdue = False
        self._has_users = False
        prediction.warm_up()
        planner.warm_up(band=self._waveform.fft_size is not None, real_time=True)
        rehearse(setup, self._waveform, self._assembler)
        self._follow(setup)

    def _send(self, message: Any) -> None:
        if isinstance(message, Uplink) and self._pipe.is_busy:
            self._intake.shed += 1
        elif not self._pipe.is_backed_up:
            self._pipe.send(message)

    def _follow(self, setup: Setup) -> None:
        self._setup = setup
        self._scheduler.change(**setup.planning.as_dict())
        self._table.use(RealTimePredictor if setup.planning.predict else NewestReport)

    def run(self) -> None:
        """Work until the other end of the pipe has gone."""
        try:
            while True:
                self._turn()
        except EOFError:
            if self._socket:
                self._socket.close()

    def _turn(self) -> None:
        wait = self._scheduler.wait(time.monotonic())
        urgent = [self._socket.fileno()] if self._socket and self._setup.has_network else []  # reports can wait
        select.select([self._pipe.socket.fileno(), *urgent], [], [], min(max(wait, 0), _POLL_SECONDS))
        began = time.monotonic()
        for message in self._pipe.receive():
            if isinstance(message, Assembled):
                self._scheduler.on_status(message.status, message.at)
                self._table.max_age = self._setup.max_age + message.lead  # which is no fault of the users'
            elif isinstance(message, Change):
                self._follow(message.setup or self._shared.setup)
            elif isinstance(message, Awaited):
                self._scheduler.on_packet(message.user)
            elif isinstance(message, Refused):
                if self._socket:
                    self._socket.refuse(*message)
            else:
                self._intake.take(message)
        self._read_socket()
        self._intake.pass_on(with_progress="progress" in self._setup.logged)
        if self._scheduler.wait(time.monotonic()) <= 0:
            self._track(self._scheduler.selected())
            self._send_plan(self._scheduler.plan(began))
            self._track(None)
            self._scheduler.select_if_due()
        if began > self._news_at + _NEWS_SECONDS:
            self._tell_news()

    def _read_socket(self) -> None:
        deadline = time.monotonic() + _READING_SECONDS
        while self._socket and time.monotonic() < deadline and (received := self._socket.receive()):
            self._intake.take(*received)

    def _track(self, users: set[int] | None) -> None:
        for feedback, data in self._intake.reports(_TRACKING_SECONDS, users):
            self._intake.guarded(self._table.add, feedback.csi, time.monotonic(), feedback.outcome)
            if "estimate" in self._setup.logged:
                self._send(Publish("estimate", data))

    def _send_plan(self, plan: Plan | None) -> None:
        held = None
        if plan:
            try:
                held = PlanOnAir(plan._replace(precoding=None), self._waveform, self._assembler)
            except ValueError as error:
                self._send(Warn(f"dropped a plan: {error}"))
        self._pipe.send(Planned(held))  # never left out: it answers a status, and lockstep waits for it
        had_users = self._has_users
        self._has_users = len(self._table) > 0
        if not (self._has_users or had_users):  # there is nothing new to log
            return
        if "channels" in self._setup.logged:
            self._send(Publish("channels", pmt.serialize_str(encode_channels(self._table.offer(time.monotonic())))))
        if plan and "plan" in self._setup.logged:
            self._send(Publish("plan", pmt.serialize_str(encode_plan(plan))))

    def _tell_news(self) -> None:
        now = time.monotonic()
        processor_seconds = time.process_time()
        selecting = self._scheduler.selecting
        designing = self._scheduler.designing
        if self._socket and (refusal := self._socket.admit()):
            self._send(Warn(refusal))
        stats = {
            "strangers": self._socket.strangers if self._socket else 0,
            **self._table.summary(),
            "shed": self._intake.shed,
            "malformed": self._intake.malformed,
            "planning_faults": selecting.faults + designing.faults,
            "planner_load": (processor_seconds - self._processor_seconds) / (now - self._news_at),
            "planner_seconds": processor_seconds,
            "plan_seconds": self._scheduler.seconds_a_plan,
            "shortcuts": self._scheduler.planner.shortcuts,
        }
        self._news_at = now
        self._processor_seconds = processor_seconds
        overdue = selecting.overdue(_SLOW_SECONDS)
        if overdue and not self._was_overdue:
            self._send(Warn(overdue))
        self._was_overdue = bool(overdue)
        failure = selecting.failure or designing.failure
        disagreements = tuple(self._intake.disagreements().items())
        for warning in self._intake.readers.warnings(self._setup.planning, now):
            self._send(Warn(warning))
        readers = self._intake.readers.users(now)
        self._send(News(stats, failure, selecting.error or designing.error, overdue, disagreements, readers))


def serve(shared: SharedSetup, pipe: Pipe, on_ready: Callable[[], Any] = lambda: None) -> None:
    """Be the planner at one end of a pipe."""
    try:
        program = Program(shared, pipe)
    except (ValueError, OSError) as error:
        pipe.send(Ready(str(error)))
        return
    on_ready()
    pipe.send(Ready())
    program.run()


def _settle_down() -> None:
    gc.freeze()  # a full collection would take as long as several plans
    sys.setswitchinterval(0.0005)  # for the selection's thread
    if hasattr(os, "SCHED_BATCH"):  # it keeps its share of the processor, but never takes a core from samples on waking
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def main(descriptor: int) -> None:
    """Be the planner's process. Standard input brings the set-up, and stays open while the parent lives."""
    pipe = Pipe(socket.socket(fileno=descriptor))
    try:
        setup = pickle.load(sys.stdin.buffer)
    except Exception as error:  # loading a user's function can fail in any way
        pipe.send(Ready(f"the planner's process could not load its methods: {error}"))
        return
    # The pipe's end then raises SIGIO, which ends this process even inside a function that never returns.
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)
    serve(SharedSetup(setup), pipe, _settle_down)
    os._exit(0)  # a selection may still be under way
