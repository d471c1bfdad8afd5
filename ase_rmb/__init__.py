"""Retarded many-body van der Waals forces and radiative heat transfer for ASE."""

__version__ = "0.1.0"
