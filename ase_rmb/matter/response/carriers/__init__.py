"""Free carriers: currents on the bonds, carried by broad Gaussians of their own."""
