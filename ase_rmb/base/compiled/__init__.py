"""Everything that leans on the internals of Numba or LLVM."""
