"""The Gaussian process: tones, subspaces, priors, and the offsets that fit it best."""
