"""Warnings about meshes that are too coarse. Each comes again only for a case twice as bad."""

import threading

import numpy as np

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import warn
from ase_rmb.fields.materials import permittivity
from ase_rmb.fields.mesh.equations import Equations
from ase_rmb.fields.mesh.layout import Solid
from ase_rmb.fields.mesh.operators import skin_is_local

_SIZE_PER_GAP = 0.8
_SIZE_PER_WAVELENGTH = 1 / 4
_SIZE_PER_SKIN_DEPTH = 300.0
_SIZE_PER_WALL = 15.0
_WIDTH_PER_GAP = 2 / 3
_ASPECT = 30.0
_FAINTEST = 0.2
_LOCK = threading.Lock()


def warn_if_worse(solid: Solid, kind: str, excess: float, message: str) -> None:
    """`excess` is the measure over its limit."""
    with _LOCK:
        if excess > 2 * solid.warned.get(kind, 0.5):
            warn(message)
            solid.warned[kind] = excess


def warn_once(solid: Solid, kind: str, message: str) -> None:
    warn_if_worse(solid, kind, 2.0, message)


def check_gap(solid: Solid, coarseness: float, neighbour: str) -> None:
    warn_if_worse(
        solid,
        "gap",
        coarseness / _SIZE_PER_GAP,
        f"{solid.label} is too coarse for its gap to {neighbour}: a triangle is {coarseness:.2g} "
        "times its distance across the gap; refine it to 0.5 or less there",
    )


def check_shape(solid: Solid) -> None:
    worst = int(np.argmax(solid.surface.aspects))
    aspect = solid.surface.aspects[worst]
    warn_if_worse(
        solid,
        "shape",
        aspect / _ASPECT,
        f"triangle {worst} of {solid.label} is {aspect:.0f} times as long as it is wide, so its "
        "integrals are inaccurate; mesh the surface more evenly",
    )
    warn_if_worse(
        solid,
        "wall",
        solid.crowding / _SIZE_PER_WALL,
        f"{solid.label} is too coarse for a thin wall or slit: a triangle is {solid.crowding:.0f} "
        "times its distance from another that it does not touch; refine it to 5 or less there",
    )


def check_contrast(solid: Solid) -> None:
    """A mesh scatters a little even at ε = 1, which swamps a material close to vacuum."""
    epsilon = permittivity(solid.material, np.zeros(1), real_frequency=False)[0]
    if 0 < epsilon - 1 < _FAINTEST:
        warn_once(
            solid,
            "contrast",
            f"{solid.label} has a static permittivity of only {epsilon:.4g}, and the mesh's error "
            "in the free energy grows as 1/(ε − 1); check it against a finer mesh",
        )


def check_overlap(solid: Solid, distances: Floats, widths: Floats, labels: Ints) -> None:
    atom = int(np.argmax(widths / distances))
    warn_if_worse(
        solid,
        "overlap",
        widths[atom] / distances[atom] / _WIDTH_PER_GAP,
        f"atom {labels[atom]} is {distances[atom]:.3g} Å from {solid.label} and its Gaussian is "
        f"{widths[atom]:.3g} Å wide; with so much of it inside the body, results are qualitative",
    )


def check_waves(solid: Solid, body: Equations) -> None:
    """Waves that die within a triangle and a period need no resolving, but must be integrated."""
    size, frequency = solid.surface.patches.sizes.max(), body.frequency
    inner = complex(body.interior_kappa or 0)
    if skin_is_local(solid.surface, inner):
        inner = 0j
    wavenumber = frequency.wavenumber if frequency.real else 0.0
    if inner.real < max(1 / size, abs(inner.imag) / 4):
        wavenumber = max(wavenumber, abs(inner.imag))
    start = f"{solid.label} is too coarse at {frequency}: its largest triangle, {size:.3g} Å, is"
    share, depths = size * wavenumber / (2 * np.pi), size * abs(inner)
    message = f"{start} {share:.2g} of a wavelength; refine it to 0.1 or less"
    warn_if_worse(solid, "wavelength", share / _SIZE_PER_WAVELENGTH, message)
    message = f"{start} {depths:.3g} times the skin depth; refine it, or grade it less steeply"
    warn_if_worse(solid, "skin", depths / _SIZE_PER_SKIN_DEPTH, message)
