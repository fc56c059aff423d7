"""The released import path of `rodentspm.simulation.mice`."""

from rodentspm.simulation.mice import MouseSimulator, SimulatedHead, SimulatedScan

__all__ = ["MouseSimulator", "SimulatedHead", "SimulatedScan"]
