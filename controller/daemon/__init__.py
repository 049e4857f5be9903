"""The running node: the control cycle, the slot loop and the wiring between them."""
