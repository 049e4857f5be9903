"""The fault campaign: real daemons in real time, judged from the side of the plant and of the operator."""
