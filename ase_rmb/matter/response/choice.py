"""Which model of matter serves a body."""

from ase_rmb.matter.bodies.partition import Part
from ase_rmb.matter.electrons.oscillators import Oscillators
from ase_rmb.matter.response.bare import BARE_ELECTRONS
from ase_rmb.matter.response.born.compact import CompactBorn
from ase_rmb.matter.response.born.extended import ExtendedBorn
from ase_rmb.matter.response.protocol import BodyResponse
from ase_rmb.matter.response.springs import CompactSprings, ExtendedSprings


def has_springs(part: Part, stable_widths: bool) -> bool:
    """Whether the body gets the paper's model, whose response is built on fixed oscillators."""
    return part.nuclei is not None and (part.nuclei.born is None or not stable_widths)


def response_of(
    part: Part, by_site: Oscillators, stable_widths: bool, tolerance: float
) -> BodyResponse:
    """`by_site` holds the oscillators of all the sites, and `tolerance` is for lattice sums.

    A response is kept while the oscillators change, unless it is not `follows_oscillators`.
    """
    if part.nuclei is None or part.match is None:
        return BARE_ELECTRONS
    if not has_springs(part, stable_widths):
        kind = ExtendedBorn if len(part.periods) else CompactBorn
        return kind(part.nuclei, part.match, part.label)
    own = by_site[part.sites]
    if not len(part.periods):
        return CompactSprings(part.nuclei, own, stable_widths, part.label)
    return ExtendedSprings(part.nuclei, part.match, own, stable_widths, part.label, tolerance)
