"""python -m rodentspm."""

from rodentspm.cli.process import start

start()
