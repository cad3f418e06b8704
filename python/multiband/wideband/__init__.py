"""Across carriers: priors, stitching and gap filling."""
