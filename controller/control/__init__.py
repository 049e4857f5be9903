"""Pure: from a plan and a snapshot of the devices to setpoints."""
