"""The structure files of simulation programs, in which a name or a number stands for an element."""
