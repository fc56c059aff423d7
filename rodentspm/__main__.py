"""python -m rodentspm."""

from rodentspm.cli.main import main

main()
