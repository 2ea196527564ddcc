"""Steady incompressible flow through large arrays of repeated cells, by component reduced order modelling."""

__version__ = "0.1.0"
