"""The ground: arrays, lattices, neighbours, memory, results, and compiled code."""
