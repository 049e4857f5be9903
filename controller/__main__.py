"""`python -m controller` is `emsd`."""

from controller.cli import main

main()
