"""`python -m coordinator`, the same as `python -m beliefmesh`."""

from beliefmesh.cli import main

main()
