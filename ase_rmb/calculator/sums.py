"""A sum of calculators that notices what its parts notice."""

from ase import Atoms
from ase.calculators import mixing
from ase.outputs import Properties, all_outputs


class SumCalculator(mixing.SumCalculator):
    """The sum of the energies, forces and stresses of several ASE calculators.

    ASE's own sum keeps its results until the positions, elements or cell change. This one also asks
    each part, so it notices new volume ratios, new tags, and a part's `set()`.

    Args:
        calcs: The calculators to add up.

    Example:
        >>> from ase import Atoms
        >>> from ase.calculators.emt import EMT
        >>> from ase_rmb import RMB
        >>> atoms = Atoms("N2N2", [(0, 0, 0), (0, 0, 1.1), (4, 0, 0), (4, 0, 1.1)])
        >>> atoms.calc = SumCalculator([EMT(), RMB()])
        >>> energy = atoms.get_potential_energy()
        >>> base, dispersion = atoms.calc.results["energy_contributions"]
        >>> bool(dispersion < 0 and energy == base + dispersion)
        True
    """

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """The changes that ASE sees, and those that any part sees or has acted on since."""
        changes = dict.fromkeys(super().check_state(atoms, tol))
        if not self.results:  # nothing is kept, and some parts cannot be asked before they have run
            return list(changes)
        for number, part in enumerate(self.mixer.calcs):
            changes.update(dict.fromkeys(part.check_state(atoms)))
            for name in ("energy", "free_energy"):
                kept = self.results.get(f"{name}_contributions")
                if kept is not None and part.results.get(name, kept[number]) != kept[number]:
                    changes["parameters"] = None
            if not part.results:
                changes["parameters"] = None
        return list(changes)

    def export_properties(self) -> Properties:
        """The results for `Atoms.get_properties`, which refuses the parts' contributions."""
        return Properties({k: v for k, v in self.results.items() if k in all_outputs})
