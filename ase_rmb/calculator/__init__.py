"""The ASE calculators."""

from ase_rmb.calculator.rmb import RMB as RMB
