"""The released import path of `rodentspm.simulation.films`."""

from rodentspm.simulation.films import STANDARDS, FilmSimulator, SimulatedSection, simulate_film_study

__all__ = ["STANDARDS", "FilmSimulator", "SimulatedSection", "simulate_film_study"]
