"""What can go wrong with a simulated device."""

from enum import StrEnum


class Fault(StrEnum):
    SILENCE = "silence"  # no answer, though the connection stays open
    DELAY = "delay"  # each answer comes late
    EXCEPTIONS = "exceptions"  # each request gets Modbus exception 4
    STUCK = "stuck"  # the readings stop changing
    NONSENSE = "nonsense"  # each register reads all ones
    REFUSE_WRITES = "refuse-writes"
    IGNORE_WRITES = "ignore-writes"  # acknowledged, and then dropped
