"""`python -m edgectl` is the `edgectl` command."""

from edgectl.cli import main

main()
