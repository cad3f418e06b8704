"""IQ recordings in the formats of other programs."""
