"""The slot loop: plan shortly before each slot, put the plan into force, and keep it true to the site."""

import threading
from dataclasses import dataclass, replace

import structlog

from controller.alarms import Alarm, AlarmKind
from controller.clock import Clock, iso
from controller.daemon.batch import BatchDesk
from controller.daemon.costs import outcome, slot_work
from controller.daemon.cycle import Completed, CycleLoop
from controller.daemon.journal import Journal
from controller.daemon.observing import Sight, look, with_future
from controller.daemon.outlet import Outlet
from controller.daemon.planning import Planned, negotiate, solve_again
from controller.peers.fleet import Fleet
from controller.scheduling.history import History
from controller.settings import Settings
from controller.signals.hub import Signals
from controller.state.records import SlotOutcome, slot_record
from controller.state.store import Store
from controller.workload.decisions import Allowance, Decision

NEGOTIATION_SHARE = 0.8  # of the lead; the rest is for the site's own solve
MOST_SOLVES_PER_SLOT = 60  # for drifting prices, sun and load
SETTLING_CYCLES = 2  # until the readings show a change

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class Parts:
    clock: Clock
    store: Store
    cycle: CycleLoop
    signals: Signals
    fleet: Fleet
    desk: BatchDesk
    outlet: Outlet


class SlotLoop:
    """Set `wake` after each cycle, and when a peer asks to negotiate again."""

    def __init__(self, parts: Parts, wake: threading.Event) -> None:
        self._parts, self._wake = parts, wake
        self._journal = Journal(parts.store, self._settings.timing.slot_s)
        self.current: Planned | None = None
        self._upcoming: Planned | None = None
        self._decided_s = self._solved_s = 0.0  # monotonic
        self._solved_with = self._settings
        self._repeated_slot_s: float | None = None
        self._offset_s = 0.0  # of the clock from the monotonic one, at the latest tick

    def run(self, stopping: threading.Event) -> None:
        clock, failures = self._parts.clock, 0
        clock.wait(stopping, SETTLING_CYCLES * self._settings.timing.cycle_s)  # for devices, broker and signals
        while not stopping.is_set():
            self._wake.clear()
            try:
                self.tick()
            except Exception:
                # The cycle must go on: its plan will expire into the safe state, and it alone can hold an island.
                failures += 1
                if failures.bit_count() == 1:  # ever more rarely
                    log.exception("planning failed", failures=failures)
            timing, now_s = self._settings.timing, clock.now()
            left_s = timing.slot_at(now_s) + timing.slot_s - now_s
            if not stopping.is_set():
                clock.wait(self._wake, left_s - timing.lead_s if left_s > timing.lead_s else left_s)
        if self.current:  # the safe state ends the allowances, so the rest of the slot's work stays queued
            self._parts.desk.halt(self.current.plan.start_s, clock.now())

    def tick(self) -> None:
        cycle, timing = self._parts.cycle.latest, self._settings.timing
        if cycle is None:
            return
        now_s = self._parts.clock.now()
        start_s = timing.slot_at(now_s)
        next_s = start_s + timing.slot_s
        self._turn_to(start_s)
        self._offset_s = now_s - self._parts.clock.monotonic()
        if next_s - now_s > timing.lead_s:
            self._tend(cycle, start_s, now_s, may_negotiate=True)
            return
        if self.current:
            self._tend(cycle, start_s, now_s, may_negotiate=False)
        outdated = self._upcoming is None or self._upcoming.negotiated_islanded != cycle.state.durable.islanded
        if (outdated or self._parts.fleet.requested(next_s)) and not self._journal.has_run(next_s):
            self._upcoming = self._negotiate(self._look(cycle, next_s, next_s), next_s - now_s)
            self._hand_to_cycle()

    def alarms(self) -> list[Alarm]:
        if (slot_s := self._repeated_slot_s) is None:
            return []
        return [Alarm(AlarmKind.CLOCK_SKEW, "", f"the clock stepped back: the slot of {iso(slot_s)} won't run again")]

    @property
    def _settings(self) -> Settings:
        return self._parts.cycle.settings

    def _turn_to(self, start_s: float) -> None:
        """End the plan of any other slot, and start the one that was made for this slot."""
        stepped_back = self.current is not None and start_s < self.current.plan.start_s
        if self.current and self.current.plan.start_s != start_s:
            self._end(self.current)
        upcoming = self._upcoming
        if upcoming and upcoming.plan.start_s != start_s + self._settings.timing.slot_s:
            self._upcoming = None
            if upcoming.plan.start_s == start_s:
                self._enforce(upcoming)
            else:  # the clock has stepped, and what was agreed will not be done
                self._parts.fleet.withdraw()
        repeated_s = start_s if self.current is None and self._journal.has_run(start_s) else None
        if stepped_back or repeated_s not in (None, self._repeated_slot_s):
            self._withdraw(start_s)
        self._repeated_slot_s = repeated_s

    def _end(self, planned: Planned) -> None:
        plan, unstepped_s = planned.plan, self._parts.clock.monotonic() + self._offset_s
        if unstepped_s < plan.end_s - self._settings.timing.cycle_s:  # the work that a step cut off stays queued
            self._parts.desk.halt(plan.start_s, unstepped_s)
            self._parts.fleet.withdraw()
        self._journal.end(self._outcome(planned))
        self.current = None

    def _withdraw(self, start_s: float) -> None:
        """The last decision, even an earlier process's, would stay valid for as long as the clock has stepped back."""
        self._hand_to_cycle()
        nothing = {batch.name: Allowance(run_servers=0.0) for batch in self._settings.batch}
        end_s = start_s + self._settings.timing.slot_s
        self._parts.outlet.publish(
            Decision(slot_start_s=start_s, slot_end_s=end_s, valid_until_s=start_s, batch=nothing)
        )

    def _tend(self, cycle: Completed, start_s: float, now_s: float, *, may_negotiate: bool) -> None:
        if self._repeated_slot_s is not None:
            return
        if (held_s := self._parts.outlet.held_since_s) is not None:
            self._parts.desk.halt(start_s, held_s)
        sight = self._look(cycle, start_s, now_s)
        if self.current:
            self._follow(self.current, sight)
        planned, timing = self.current, self._settings.timing
        outdated = planned is None or planned.negotiated_islanded != sight.observation.islanded
        if may_negotiate and (outdated or self._parts.fleet.requested(start_s)):
            # It must be over by the time that the next slot's negotiation begins.
            self._enforce(self._negotiate(sight, min(timing.lead_s, start_s + timing.slot_s - timing.lead_s - now_s)))

    def _follow(self, planned: Planned, sight: Sight) -> None:
        """Solve the site's own part again if an input has moved."""
        settings, start_s = self._settings, planned.plan.start_s
        rested = self._parts.clock.monotonic() - self._solved_s >= settings.timing.slot_s / MOST_SOLVES_PER_SLOT
        urgent = sight.observation.islanded != planned.sight.observation.islanded or settings is not self._solved_with
        if urgent or (rested and sight.repriced(planned.sight)):
            self._enforce(solve_again(settings, planned, self._with_future(sight), self._history(start_s)))
        elif rested and sight.drifted(planned.sight, planned.plan.dispatch.load_mw):
            running = tuple(self._parts.desk.slot(batch.name, start_s).run_servers for batch in sight.site.batch)
            sight = self._with_future(replace(sight, observation=replace(sight.observation, batch_running=running)))
            self._adopt(solve_again(settings, planned, sight, None))

    def _negotiate(self, sight: Sight, available_s: float) -> Planned:
        history = self._history(sight.observation.start_s)
        budget_s = NEGOTIATION_SHARE * available_s
        return negotiate(self._settings, self._parts.fleet, self._with_future(sight), history, budget_s)

    def _enforce(self, planned: Planned) -> None:
        """Adopt a plan, and tell the load balancers and the workers."""
        plan, agreement, names = planned.plan, planned.agreement, [batch.name for batch in planned.sight.site.batch]
        self._adopt(planned)
        self._journal.begin(self._settings, planned)
        allowances = self._parts.desk.allow(plan.start_s, planned.sight.from_s, names, plan.dispatch)
        self._parts.outlet.publish(
            Decision(
                slot_start_s=plan.start_s,
                slot_end_s=plan.end_s,
                valid_until_s=plan.valid_until_s,
                routing=agreement.weights,
                batch=allowances,
            )
        )
        self._decided_s = self._parts.clock.monotonic()
        log.info("plan", slot=iso(plan.start_s), reason=plan.reason, rounds=agreement.rounds)

    def _adopt(self, planned: Planned) -> None:
        self.current = planned
        self._solved_s, self._solved_with = self._parts.clock.monotonic(), self._settings
        self._hand_to_cycle()

    def _hand_to_cycle(self) -> None:
        current, upcoming = (planned.plan if planned else None for planned in (self.current, self._upcoming))
        self._parts.cycle.plans = (current, upcoming)

    def _look(self, cycle: Completed, start_s: float, from_s: float) -> Sight:
        busy_servers = None
        settled = cycle.snapshot.monotonic_s - self._decided_s >= SETTLING_CYCLES * cycle.snapshot.cycle_s
        if self.current and settled:
            busy_servers = self._busy_servers(self.current)
        elif not (self._settings.front_end or self._settings.batch or self._settings.fleet.peers):
            busy_servers = 0.0  # no decision moves this site's load, so the meter shows all there is to know
        return look(
            self._settings,
            cycle,
            self._parts.signals,
            start_s=start_s,
            from_s=from_s,
            busy_servers=busy_servers,
            remembers_hours=self._parts.store.fault is None,
        )

    def _busy_servers(self, planned: Planned) -> float:
        if self._settings.observing:  # nobody follows the plan
            return planned.agreement.static_servers
        slots = (self._parts.desk.slot(batch.name, planned.plan.start_s) for batch in self._settings.batch)
        return planned.agreement.interactive_servers + sum(slot.run_servers for slot in slots)

    def _with_future(self, sight: Sight) -> Sight:
        return with_future(sight, self._parts.signals, self._parts.desk.queues(sight.observation.start_s, sight.from_s))

    def _history(self, start_s: float) -> History:
        history = self._journal.history
        if self.current and (plan := self.current.plan).start_s < start_s:  # it is nearly over
            return history.plus(slot_record(plan.start_s, plan.end_s - plan.start_s, self._outcome(self.current)))
        return history

    def _outcome(self, planned: Planned) -> SlotOutcome:
        plan, settings, signals = planned.plan, self._settings, self._parts.signals
        quote = signals.price(plan.start_s, plan.end_s)
        demand = {name: estimate.value for name, estimate in signals.demand(plan.start_s, plan.end_s).items()}
        slots = [self._parts.desk.slot(batch.name, plan.start_s) for batch in settings.batch]
        means, watched_s = self._parts.cycle.measured(plan.start_s)
        watched_s = min(watched_s + settings.timing.cycle_s, settings.timing.slot_s)  # its last cycle is still to come
        work = slot_work(settings, planned.agreement, demand, slots)
        return outcome(planned.sight.site, means, watched_s, quote, work, acted=not settings.observing)
