"""The reduced model of a spectrum against the full matrices."""

import numpy as np
import pytest
from ase import Atoms
from systems import example_phonons, placed, polar_phonons

from ase_rmb import Constant, HeatTransfer, PerfectMirror, Substrate
from ase_rmb.solve import tuning
from ase_rmb.solve.transfer.flux import body_flux
from ase_rmb.solve.transfer.reduction import Reduction
from ase_rmb.units import HBAR

pytestmark = [
    pytest.mark.filterwarnings("ignore:there are no phonons"),
    pytest.mark.filterwarnings("ignore:conduction is left out"),
]
PAPERS_MODEL = pytest.mark.filterwarnings("ignore:there are no Born charges")


def molecules(seed, apart, third=30.0, damping=1e13, **keywords):
    """Cytosine, water and a bare atom, each turned at random."""
    library = [polar_phonons(name, damping=damping * HBAR) for name in ("cytosine", "water")]
    atoms = placed(library[0].reference, [0, 0, 8], seed, 0.01)
    atoms += placed(library[1].reference, [apart, 1, 9], seed + 1)
    atoms += placed(Atoms("Ar"), [0, third, 12])
    return HeatTransfer(atoms, phonons=library, **keywords)


@pytest.mark.parametrize(
    ("apart", "third", "keywords"),
    [
        (7, 9, {}),
        (15, 3e3, {"environment": PerfectMirror()}),
        (1e4, 20, {"accuracy": 1e-8}),
        (12, 30, {"damping": 1e11, "accuracy": 1e-3}),
        (25, 30, {"retarded": False}),
    ],
)
def test_every_entry_agrees_at_frequencies_that_were_not_tried(apart, third, keywords):
    heat = molecules(int(third), apart, third, **keywords)
    system, accuracy = heat._system, keywords.get("accuracy", 1e-5)
    model = Reduction.of(system, accuracy).model(0.0, 1.5)
    random = np.random.default_rng(0)
    lines = np.concatenate([response.resonances().real for response in system.responses])
    omega = np.concatenate([random.choice(lines, 12), 1.5 * random.uniform(0.03, 1, 12) ** 2])
    expected = body_flux(system, omega, np.zeros((len(omega), 0)))
    assert model(omega) == pytest.approx(expected, rel=2 * accuracy, abs=0)
    if apart == 25:
        assert model.edges[-1] < system.size / 2


def test_conductances_do_not_depend_on_the_reduction(monkeypatch):
    reduced = molecules(1, 12.0, accuracy=1e-3)
    found = reduced.conductance(300)
    assert reduced._exchange._bodies.spectrum._sampler._models[0] is not None
    monkeypatch.setattr(tuning, "WORTH_REDUCING", 10**9)
    expected = molecules(1, 12.0, accuracy=1e-3).conductance(300)
    assert found == pytest.approx(expected, rel=3e-4, abs=0)


@PAPERS_MODEL
def test_what_cannot_be_reduced_is_left_to_the_full_matrices():
    many_wavelengths = molecules(0, 1e6)._system
    assert Reduction.of(many_wavelengths, 1e-5).model(0.0, 1.5) is None
    absorbing = molecules(0, 12.0, environment=Substrate(Constant(4.0)))._system
    springs = example_phonons("water")
    with_springs = HeatTransfer(springs.reference, phonons=springs)._system
    assert Reduction.of(absorbing, 1e-5) is None and Reduction.of(with_springs, 1e-5) is None
