"""The dispersion correction for a density functional."""

from collections.abc import Mapping, Sequence
from typing import Any

from ase_rmb.calculator.rmb import RMB
from ase_rmb.solve.settings import DispersionSettings


class Dispersion(RMB):
    """The van der Waals energy to add to a density functional, or to a potential fitted to one.

    It is the many-body free energy of the atoms' oscillators, which is the same for every
    functional, plus a short-range pair term that is fitted to each.

    Args:
        xc: The functional, such as "PBE", "r2SCAN" or "B3LYP", in any usual spelling.
        pair_term: Your own parameters (a1, a2, s8), with a2 in bohr, in place of the functional's.
        accuracy: The relative error allowed in the energy. The default suits relaxations and
            dynamics, whose sums stay fixed so that the forces are exact at any accuracy.
        **keywords: Those of `RMB` but for `mode`, such as `temperature` and `environment`. The
            oscillators come from the geometry, also if the atoms carry volume ratios.

    Example:
        >>> from ase.data.s22 import create_s22_system
        >>> dimer = create_s22_system("Methane_dimer")
        >>> energy = Dispersion("PBE").get_potential_energy
        >>> print(f"{energy(dimer) - energy(dimer[:5]) - energy(dimer[5:]):.2f} eV")
        -0.02 eV
    """

    default_parameters = DispersionSettings.defaults()

    def __init__(
        self,
        xc: str | None = None,
        *,
        pair_term: Sequence[float] | Mapping[str, float] | None = None,
        accuracy: float = 1e-3,
        **keywords: Any,
    ) -> None:
        super().__init__(
            **{"mode": "dispersion", **keywords}, xc=xc, accuracy=accuracy, pair_term=pair_term
        )

    def set(self, **keywords: Any) -> dict[str, Any]:
        """Change keywords and reset. A new `xc` brings its own pair term."""
        return super().set(**{"pair_term": None, **keywords} if "xc" in keywords else keywords)


def calculator_for(keywords: Mapping[str, Any]) -> RMB:
    """A `Dispersion` if the keywords have its pair term, and otherwise an `RMB`."""
    return (Dispersion if "pair_term" in keywords else RMB)(**keywords)
