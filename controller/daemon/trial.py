"""Observe mode's simulated battery, from which comes the estimate of what control would have saved.

It follows the plan against the metered load and sun. Generators, batch work and traffic are left as they are, since
nothing shows how they would have answered.
"""

from dataclasses import dataclass, replace

from controller.billing.metering import DemandAccount
from controller.control.demand_cap import battery_under_cap_mw
from controller.control.plan import Plan
from controller.control.snapshot import MeasuredFlows
from controller.daemon.averages import FlowAverages
from controller.daemon.costs import SlotWorkload, outcome
from controller.daemon.cycle import CycleResult
from controller.daemon.demand import DemandMeter
from controller.daemon.inputs import PlanningInputs
from controller.daemon.planning import PlannedSlot
from controller.scheduling.site import BatterySpec, SiteSpec
from controller.scheduling.windows import EventTerms
from controller.settings import Settings
from controller.signals.hub import PriceQuote
from controller.state.memos import SIMULATED_CHARGE, SIMULATED_DEMAND, SimulatedCharge
from controller.state.records import SlotOutcome
from controller.state.store import Store
from drivers.units import HOUR_S


@dataclass(frozen=True)
class SimulatedSite:
    flows: MeasuredFlows
    stored_mwh: float | None


class Trial:
    """The slot loop drives it. Other threads may read `latest`."""

    def __init__(self, store: Store, *, observing: bool) -> None:
        if not observing:  # a later trial starts from the real battery again
            store.remember(SIMULATED_CHARGE, SimulatedCharge())
            store.remember(SIMULATED_DEMAND, DemandAccount())
        self._store, self._observing = store, observing
        self._fill = store.recall(SIMULATED_CHARGE).fill
        self._until_s: float | None = None  # monotonic
        self._averages = FlowAverages()  # of the running slot
        self.latest: SimulatedSite | None = None
        self.demand = DemandMeter(store, SIMULATED_DEMAND)

    def advance(self, settings: Settings, cycle: CycleResult, planned: PlannedSlot | None) -> None:
        """Up to this cycle, by the plan that was in force since the last call."""
        since_s, self._until_s = self._until_s, cycle.snapshot.monotonic_s
        if not (self._observing and planned and since_s is not None and self._until_s > since_s):
            return
        site, seen = planned.inputs.site, planned.inputs.observation
        seconds = min(self._until_s - since_s, seen.slot_s)
        stored_mwh = self._stored_mwh(site.battery, seen.stored_mwh)
        if seen.islanded or cycle.decision.flows.load_mw is None:  # there is nothing to save, or no telling
            self.latest = None
            return
        now_s = cycle.snapshot.now_s
        cap_mw = self.demand.cap_mw(settings, [planned.plan], now_s - seconds)
        flows = simulated_flows(
            _under(seen.event, site), planned.plan, cycle.decision.flows, stored_mwh, seconds, cap_mw
        )
        self.demand.record(settings, now_s, flows)
        if site.battery and stored_mwh is not None:
            stored_mwh = site.battery.stored_after(stored_mwh, flows.battery_mw or 0.0, seconds)
            self._fill = stored_mwh / site.battery.max_mwh
        self._averages.add(flows, seconds)
        self.latest = SimulatedSite(flows, stored_mwh)

    def applied_to(self, inputs: PlanningInputs, ahead_s: float) -> PlanningInputs:
        """With the simulated battery's energy, as it will be when the plan takes effect."""
        battery = inputs.site.battery
        if battery is None or self._fill is None:
            return inputs
        power_mw = self.latest.flows.battery_mw if self.latest else None
        stored_mwh = battery.stored_after(self._fill * battery.max_mwh, power_mw or 0.0, ahead_s)
        return replace(inputs, observation=replace(inputs.observation, stored_mwh=stored_mwh))

    def with_estimate(
        self, measured: SlotOutcome, site: SiteSpec, quote: PriceQuote, work: SlotWorkload
    ) -> SlotOutcome:
        """Add the running slot's simulated flows, and the saving that they would have brought."""
        if not self._averages.watched_s:
            return measured
        unmoved = replace(work, busy_servers=work.unmanaged_servers)
        simulated = outcome(site, self._averages.means(), self._averages.watched_s, quote, unmoved, acted=True)
        return replace(
            measured,
            saving=simulated.saving,
            simulated_grid_mw=simulated.grid_mw,
            simulated_battery_mw=simulated.battery_mw,
            simulated_stored_mwh=self.latest.stored_mwh if self.latest else None,
        )

    def close_slot(self) -> None:
        """The charge is stored with the slot's saving, so that a crash loses both or neither."""
        self._averages = FlowAverages()
        self._store.remember(SIMULATED_CHARGE, SimulatedCharge(self._fill))

    def _stored_mwh(self, battery: BatterySpec | None, measured_mwh: float | None) -> float | None:
        if battery is None:
            return None
        return measured_mwh if self._fill is None else self._fill * battery.max_mwh


def _under(event: EventTerms, site: SiteSpec) -> SiteSpec:
    if battery := site.battery:
        battery = replace(battery, reserve_mwh=max(battery.reserve_mwh, event.reserve_mwh))
        if event.paused:
            battery = replace(battery, max_charge_mw=0.0, max_discharge_mw=0.0)
    return replace(site, battery=battery, import_limit_mw=min(site.import_limit_mw, event.import_limit_mw))


def simulated_flows(
    site: SiteSpec,
    plan: Plan,
    measured: MeasuredFlows,
    stored_mwh: float | None,
    seconds: float,
    cap_mw: float | None = None,
) -> MeasuredFlows:
    """The plan's battery power, narrowed first by the grid's limits and then by the battery's own."""
    load_mw, renewable_mw = measured.load_mw or 0.0, measured.available_mw or 0.0
    if plan.curtailed:
        renewable_mw = min(renewable_mw, plan.dispatch.renewable_mw)
    net_mw, battery_mw = load_mw - renewable_mw, 0.0
    if (battery := site.battery) and stored_mwh is not None:
        hours = seconds / HOUR_S
        room_mwh = max(battery.max_mwh - stored_mwh, 0.0) / battery.charge_efficiency
        spendable_mwh = max(stored_mwh - battery.min_mwh - battery.reserve_mwh, 0.0) * battery.discharge_efficiency
        battery_mw = plan.dispatch.battery_mw
        if cap_mw is not None:
            battery_mw = battery_under_cap_mw(net_mw, cap_mw, battery_mw, plan.dispatch.grid_mw, plan.demand_levels_mw)
        battery_mw = min(max(battery_mw, net_mw - site.import_limit_mw), net_mw + site.export_limit_mw)
        battery_mw = min(battery_mw, battery.max_discharge_mw, spendable_mwh / hours)
        battery_mw = max(battery_mw, -battery.max_charge_mw, -room_mwh / hours)
    grid_mw = max(net_mw - battery_mw, -site.export_limit_mw)
    return replace(
        measured,
        grid_mw=grid_mw,
        renewable_mw=load_mw - battery_mw - grid_mw,
        battery_mw=battery_mw if site.battery else None,
        generator_mw=None,
    )
