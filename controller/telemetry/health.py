"""What `/healthz` and `/readyz` answer."""

from controller.telemetry.status import Status

STALLED_AFTER_CYCLES = 10


def why_unhealthy(status: Status) -> str | None:
    """Only what a restart could cure counts: a dead device or broker doesn't."""
    if status.cycle.age_s > STALLED_AFTER_CYCLES * status.cycle.period_s:
        return f"no control cycle has completed for {status.cycle.age_s:.0f} s"
    return None


def why_not_ready(status: Status) -> str | None:
    if status.cycle.count == 0:
        return "waiting for the first control cycle"
    if status.activity == "safe":
        return why_unhealthy(status) or "holding the safe state"
    return why_unhealthy(status)
