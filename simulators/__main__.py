"""`python -m simulators` is `emsd-sim`."""

from simulators.cli import main

main()
