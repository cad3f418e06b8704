"""From snapshots to a model: the delay window, the profile, the noise and the radios."""
