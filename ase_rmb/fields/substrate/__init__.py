"""The field reflected by a planar substrate, a half-space or a stack of layers.

The mirror's field between Gaussians is resolved into plane waves with the in-plane vector q, and
each is weighted with the stack's reflection, S = −r_s and P = r_p:

    G_pq = ∫ d²q/(2π κ_z) e^{iq·(r_p − r_q)} M,    κ_z² = q² + κ²,

    M_ab = (S κ² δ_ab + (P κ_z² − S κ²) q̂_a q̂_b) h,    M_za = −M_az = i P κ_z q_a o,
    M_zz = P (q² h − κ_z c),

for a, b in the plane. `heights` defines h, o and c. S = P = 1 is the mirror. At imaginary frequency
both lie between 0 and 1, so wave by wave the total field is a mean of that in vacuum and that above
the mirror, and T⁻¹ is positive definite wherever it is for those two.

Where Gaussians overlap the surface M is not positive, and Im r·M would give gain at real frequency.
There the reactive part is Re r·M, and absorption is the square of each Gaussian's own projection on
the wave, which is Im r·M once they are apart.
"""

from ase_rmb.fields.substrate.environment import Substrate

__all__ = ["Substrate"]
