"""The planner: from channels to users, design, rates and prediction. Blocks, sweeps and commands all go through it."""

import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import ComplexArray, IntArray, RealArray
from ..precoding import Precoding, precoder_named
from ..selection import ProportionalFair, selector_named
from ..selection.api import BY_GOODPUT, choose, make_offer
from ..selection.offer import Offer, strengths_of
from ..selection.steady import unless_clearly_beaten
from ..settings import PlanningSettings
from ..streams import MODULATIONS
from .adaptive import adaptive_design
from .csi import UNKNOWN, Csi, Selection
from .design import MPE_METHODS, USUAL_BITS, design, for_users, goodput, scale_under_peak
from .plan import Plan
from .quick_design import Design, quick_design
from .rates import CODE_CHOICES, Rating, by_stream_and_case, highest_rate, uncoded_bits_like
from .shortcuts import EFFORTS, MOST_SHORTCUTS, SHORTCUTS, THOROUGH, Effort

__all__ = ["MOST_SHORTCUTS", "SHORTCUTS", "Planner", "resolved", "selection_of", "warm_up"]

_SMALL_CHANGE = 0.1  # relative, in every user's channel: within it the last design is a good start
_STEERING_SHARE = 0.3  # of a prediction's error, taken as noise by the search that proposes sets of users
# Selectors and precoders that between them reach every kernel.
_REHEARSED: tuple[tuple[str, Any], ...] = (
    ("phase-aware", "mpe"),
    ("sus", "mpe-ml"),
    ("greedy", "wl-mmse-joint"),
    ("gus", "mmse"),
    ("sus", "wmmse"),
    ("gus", lambda H, noise: H.conj().T),
)


def resolved(settings: PlanningSettings) -> PlanningSettings:
    """Check the names that `PlanningSettings` leaves to their tables, and load any function of the user's own."""
    _checks.choice("code", settings.code, CODE_CHOICES)
    selector = selector_named(settings.selector)
    precoder = precoder_named(settings.precoder)
    return dataclasses.replace(settings, selector=selector, precoder=precoder)


class Planner:
    """Makes one plan after another. It remembers who has been served, and its last design.

    Args:
        settings: See `change`.
        independent: Each call's channels are a draw of their own, in units that all users share. Otherwise they
            are receivers' reports: each has its own gain, and they follow on from the last.
        real_time: Give up a little goodput for much less work. One thread may `select` while another may `design`.

    Attributes:
        shortcuts: How much more a real-time planner gives up, from 0 to `MOST_SHORTCUTS`, as an index of `SHORTCUTS`.
    """

    def __init__(self, settings: PlanningSettings, *, independent: bool = False, real_time: bool = False) -> None:
        self.settings = resolved(settings)
        self.shortcuts = 0
        self._real_time = real_time
        self._independent = independent
        self._changing = threading.Lock()
        self._fairness = ProportionalFair()
        self._plan_id = 0
        self._last: tuple[Any, Csi, Precoding] | None = None  # a design, with its method and its channels
        # In real time, on a band. The first belongs to `select` and the second to `design`.
        self._held: tuple[PlanningSettings, list[int]] | None = None  # each stream's user, and under what settings
        self._continued: Design | None = None

    def change(self, **changes: Any) -> None:
        """Change some settings, or raise a ValueError and keep all. Any thread may call it."""
        with self._changing:
            self.settings = resolved(dataclasses.replace(self.settings, **changes))

    def plan(self, csi: Csi) -> Plan:
        """Return the next plan for some of the users on offer."""
        return self.design(self.select(csi))

    def select(self, csi: Csi, *, as_picked: bool = False) -> Selection:
        """Return the streams to send together, in the order of their rows or `as_picked` by the selector."""
        settings = self.settings
        csi = csi.by_subcarrier()
        if not len(csi.users):
            return selection_of(csi, np.empty(0, np.intp), settings)
        users = csi.users.tolist()
        priorities = for_users(settings.priorities, csi.users)
        if settings.fair:
            strengths = strengths_of(csi.H.reshape(-1, *csi.H.shape[-2:])) / csi.noise
            priorities *= self._fairness.priorities(users, strengths, by_strength=settings.selector not in BY_GOODPUT)
        weights = for_users(settings.weights, csi.users) if MODULATIONS[settings.modulation].adapts else 1.0
        rows, goodputs = self._choose(priorities * weights, csi, settings)
        if settings.fair:
            service = np.zeros(len(users))
            if goodputs is None:
                service[rows] = 1
            else:
                np.add.at(service, rows, goodputs)
            self._fairness.record(users, strengths, service)
        selection = selection_of(csi, rows if as_picked else np.sort(rows), settings)
        if not selection.adapts:
            return selection
        return selection._replace(priorities=dict(zip(users, (priorities / (priorities.max() or 1)).tolist())))

    def design(self, selection: Selection, seed: int = 0) -> Plan:
        """Return the next plan, for all the streams given. `seed` is for a precoder with a random start."""
        csi = selection.csi.by_subcarrier()
        plan = Plan.for_nobody(csi.H.shape[-1], self._plan_id, csi.epoch)
        if selection.streams:
            make = self._adaptive_plan if selection.adapts else self._fixed_plan
            plan = make(selection._replace(csi=csi), seed)
        self._plan_id += 1
        return plan.without_silent_streams() if plan.streams and plan.is_on_air else plan

    def _unrated(self, selection: Selection, U: ComplexArray, taps: ComplexArray) -> Plan:
        csi = selection.csi
        return Plan(
            self._plan_id,
            selection.streams,
            U,
            taps,
            H=csi.H,
            noise=csi.noise,
            estimate_error=csi.estimate_error,
            sequence=min(csi.sequence[csi.sequence != UNKNOWN].tolist(), default=None),
            epoch=csi.epoch,
            air_time=csi.air_time,
            frame_bits=selection.frame_bits,
        )

    def _fixed_plan(self, selection: Selection, seed: int) -> Plan:
        csi = selection.csi
        rating = None
        if self._real_time and csi.is_band:
            precoding, rating = self._quick_precoding(selection)
        else:
            precoding = self._precoding(selection, seed)
        plan = self._unrated(selection, precoding.U, precoding.taps)._replace(precoding=precoding)
        is_pam = max(plan.bits) > 1
        if is_pam or selection.code == "ldpc":
            plan = plan._replace(code_rule=selection.code)
        if is_pam and csi.is_on_air and plan.frame_bits:
            heard = csi.with_margin_as_noise()
            plan = plan._replace(noise=heard.noise, estimate_error=heard.estimate_error)
            return plan._replace(names_codes=bool(selection.code)).by_sinr()
        is_exact = csi.is_band or csi.air_time is None
        ber = by_stream_and_case(precoding.error_probability) if is_exact else plan.error_rates()
        if rating and selection.code and selection.frame_bits:
            return plan.rated(ber, rating)
        return plan.expecting(ber, selection.code)

    def _adaptive_plan(self, selection: Selection, seed: int) -> Plan:
        settings = self.settings
        selection = selection._replace(csi=selection.csi.with_margin_as_noise())
        selection = selection._replace(frame_bits=selection.frame_bits or USUAL_BITS)
        last = None if self._independent else self._continued
        effort = self._effort() if self._real_time else THOROUGH
        turn = seed if self._independent else self._plan_id
        loaded = adaptive_design(selection._replace(csi=self._as_designed(selection.csi)), settings, effort, last, turn)
        self._continued = loaded.beams
        sent = selection.take(loaded.places)._replace(streams=loaded.streams)
        plan = self._unrated(sent, loaded.U[..., loaded.places], loaded.taps[..., loaded.places])
        plan = plan._replace(names_codes=bool(selection.code), code_rule=selection.code, adapts=True)
        if settings.peak and not selection.csi.is_band:
            plan = plan._replace(U=plan.U * scale_under_peak(plan.U, plan.bits, settings.peak))
        plan = plan.by_sinr()
        return plan if plan.is_on_air else plan.expecting(plan.error_rates())

    def _choose(self, priorities: RealArray, csi: Csi, settings: PlanningSettings) -> tuple[IntArray, RealArray | None]:
        """Return the rows to serve, once for each stream, and their goodputs if their rates adapt."""
        adapts = MODULATIONS[settings.modulation].adapts
        if adapts:
            csi = csi.with_margin_as_noise()
        on_air = csi.air_time is not None and settings.selector in BY_GOODPUT and not adapts
        power = settings.power
        if settings.peak:  # no precoder under the peak limit has more power than this
            power = min(power, csi.H.shape[-1] * settings.peak**2)
        usable, offer = make_offer(
            csi.H,
            csi.noise,
            power,
            uncoded_bits_like(settings.code, settings.frame_bits),
            settings.max_users,
            priorities,
            csi.estimate_error * _STEERING_SHARE if on_air else csi.estimate_error,
        )
        if not (adapts or on_air or settings.code != "none" or csi.is_band):
            rows = choose(settings.selector, offer, settings.precoder, settings.modulation)
            return usable[rows], None
        precoder = "mpe" if settings.selector == "phase-aware" else settings.precoder
        trial = dataclasses.replace(settings, precoder=precoder, power=power, peak=None, weights=None)
        candidates = self._as_designed(csi).take(usable)
        offer = offer._replace(rate=highest_rate(settings.code), modulation=settings.modulation)
        if adapts:
            rows, goodputs = self._choose_adapting(offer, candidates, settings, trial)
            return usable[rows], goodputs

        def goodput_of(rows: IntArray) -> RealArray:
            selection = selection_of(candidates, rows, trial)
            return goodput(selection, design(selection, trial))

        if csi.is_band and (self._real_time or offer.bits > 1):
            rows = self._choose_quickly(offer, candidates, settings, trial)
        else:
            rows = choose(settings.selector, offer._replace(goodput=goodput_of), settings.precoder, settings.modulation)
        return usable[rows], None

    def _choose_adapting(
        self, offer: Offer, csi: Csi, settings: PlanningSettings, trial: PlanningSettings
    ) -> tuple[IntArray, RealArray]:
        """Judge each set by its own best powers, bits and codes. Return the rows, and their goodputs."""
        effort = self._effort()._replace(group=1) if self._real_time else THOROUGH
        if csi.is_band:
            csi = csi._replace(H=offer._replace(band=csi.H).spaced(effort.judged))
        priorities = dict(zip(csi.users.tolist(), offer.priorities.tolist()))

        def judge(rows: IntArray) -> RealArray:
            selection = selection_of(csi, rows, trial)._replace(priorities=priorities)
            return adaptive_design(selection, trial, effort).goodput

        goodput_of = _remembering(judge)
        offer = offer._replace(goodput=goodput_of, rivals=effort.rivals)
        rows = choose(settings.selector, offer, settings.precoder, settings.modulation)
        return rows, goodput_of(rows) if len(rows) else np.empty(0)

    def _effort(self) -> Effort:
        return EFFORTS[_checks.integer("shortcuts", self.shortcuts, 0, MOST_SHORTCUTS)]

    def _choose_quickly(self, offer: Offer, csi: Csi, settings: PlanningSettings, trial: PlanningSettings) -> IntArray:
        """Judge sets on a few subcarriers, with `mpe`'s stand-in, and favour the last selection."""
        effort = self._effort()
        judging = effort._replace(stepped=0, group=1)
        sample = csi._replace(H=offer._replace(band=csi.H).spaced(effort.judged))

        def judge(rows: IntArray) -> RealArray:
            return offer.bits * quick_design(selection_of(sample, rows, trial), trial, judging)[1].goodput

        offer = offer._replace(goodput=_remembering(judge), rivals=effort.rivals, precoder=trial.precoder)
        search = functools.partial(choose, settings.selector, offer, settings.precoder, settings.modulation)
        held = self._rows_held(csi, settings)
        rows = unless_clearly_beaten(held, offer, effort.margin, search) if len(held) else search()
        self._held = settings, csi.users[rows].tolist()
        return rows

    def _rows_held(self, csi: Csi, settings: PlanningSettings) -> IntArray:
        """Return the rows of the last selection's users that are still on offer, if its selector goes by goodput."""
        if self._held is None or self._held[0] is not settings or self._independent:
            return np.empty(0, np.intp)
        rows = {user: row for row, user in enumerate(csi.users.tolist())} if settings.selector in BY_GOODPUT else {}
        return np.array([rows[user] for user in self._held[1] if user in rows], np.intp)

    def _as_designed(self, csi: Csi) -> Csi:
        return csi if self._independent else csi.per_unit_noise()

    def _quick_precoding(self, selection: Selection) -> tuple[Precoding, Rating]:
        settings = self.settings
        selection = selection._replace(csi=self._as_designed(selection.csi))
        last = None if self._independent else self._continued
        self._continued, rating = quick_design(selection, settings, self._effort(), last, self._plan_id)
        return self._continued.precoding(settings.power), rating

    def _precoding(self, selection: Selection, seed: int) -> Precoding:
        settings = self.settings
        csi = self._as_designed(selection.csi)
        precoding = design(selection._replace(csi=csi), settings, self._start(settings.precoder, csi), seed)
        self._last = settings.precoder, csi, precoding
        return precoding

    def _start(self, method: Any, csi: Csi) -> Precoding | None:
        """Return the last design if the same users' channels have barely changed, their own phases aside."""
        if self._last is None or self._independent:
            return None
        last_method, old, precoding = self._last
        if method not in MPE_METHODS or method != last_method or old.H.shape != csi.H.shape:
            return None
        if csi.is_band:
            return precoding  # each subcarrier takes it only if it is the better start
        energy = np.sum(np.abs(old.H) ** 2 + np.abs(csi.H) ** 2, axis=1) / 2
        change = 2 * energy - 2 * np.abs(np.sum(old.H * csi.H.conj(), axis=1))
        has_every_beam = precoding.U.any(axis=0).all()
        return precoding if has_every_beam and np.all(change < _SMALL_CHANGE**2 * energy) else None


def _remembering(judge: Callable[[IntArray], RealArray]) -> Callable[[IntArray], RealArray]:
    """Return a function from rows to their streams' goodputs that judges each set once, in whatever order it comes."""
    in_order = functools.cache(lambda rows: judge(np.array(rows)))

    def goodput_of(rows: IntArray) -> RealArray:
        order = np.argsort(rows, kind="stable")
        return in_order(tuple(rows[order].tolist()))[np.argsort(order)]

    return goodput_of


def selection_of(csi: Csi, rows: IntArray, settings: PlanningSettings) -> Selection:
    """Return some rows as streams, with the settings' modulation and packets. A row stands once for each stream."""
    code = None if settings.code == "none" else settings.code
    modulation = MODULATIONS[settings.modulation]
    selection = Selection.of(csi, rows, 1 if modulation.adapts else modulation.bits, code, settings.frame_bits)
    return selection._replace(adapts=modulation.adapts)


@functools.cache
def warm_up(band: bool = False, real_time: bool = False) -> None:
    """Make a few small plans, so that every kernel is compiled before a flowgraph runs."""
    planner = Planner(PlanningSettings(), real_time=real_time)
    csi = Csi.of(np.ones((2, 1, 1) if band else (1, 1), complex), 1.0)
    planner.plan(csi)
    planner.plan(csi._replace(air_time=0.0))
    Planner(PlanningSettings(modulation="adaptive", code="ldpc")).plan(csi._replace(air_time=0.0))
    if not real_time:
        return
    H = np.array([[1, 0.5j], [0.5, 1]])
    csi = Csi.of(np.array([H, H]) if band else H, 1.0, 0.1)._replace(air_time=0.0)  # noisy, so that power is shared
    for selector, precoder in _REHEARSED:
        planner.change(selector=selector, precoder=precoder, code="auto")
        planner.plan(csi)
        planner.design(selection_of(csi, np.arange(2), planner.settings)).predicted()
