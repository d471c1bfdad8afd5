"""Time ase-rmb, the LAPACK floor and, if pymbd can be imported, libMBD. Prints a Markdown table.

    python benchmarks/run.py                # everything: over an hour on two idle cores
    python benchmarks/run.py libmbd heat    # only these

Each benchmark has a process of its own, so that its peak memory is its own.
"""

import argparse
import importlib
import subprocess
import sys

BENCHMARKS = {
    "full": "molecules.full_model",
    "libmbd": "peer.libmbd",
    "dynamics": "molecules.dynamics",
    "start": "molecules.second_process",
    "heat": "molecules.heat",
    "bilayer": "lattices.bilayer",
    "crystal": "lattices.crystal",
    "water": "condensed.water",
    "benzene": "condensed.benzene",
    "slabs": "condensed.slabs",
    "corrections": "condensed.corrections",
    "conductance": "heat.conductances",
    "heat-examples": "heat.examples",
    "substrate": "substrate.run",
    "mesh": "mesh.run",
    "compilation": "compilation.first_run",
    "mpi": "scaling.ranks",
    "size": "scaling.size",
    "linear-accuracy": "linear.accuracy",
    "linear-size": "linear.size",
    "ranks": "ranks.counts",
    "time-steps": "dynamics.cost",
    "nve": "dynamics.drift",
    "special": "special.run",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--in-process", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    if arguments.in_process:
        module, function = BENCHMARKS[arguments.in_process].split(".")
        for label, figure in getattr(importlib.import_module(module), function)():
            print(f"| {label} | {figure} |")
        return
    print("| what | measured |\n|---|---|", flush=True)
    for name in arguments.names or BENCHMARKS:
        subprocess.run([sys.executable, __file__, "--in-process", name], check=True)


if __name__ == "__main__":
    main()
