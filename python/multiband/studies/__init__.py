"""Seeded Monte Carlo studies, for `gr_multiband evaluate`."""
