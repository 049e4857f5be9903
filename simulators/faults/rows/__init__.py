"""The faults, and what each must lead to. The standing rules hold throughout, and are in `judge`."""
