"""Our own sounding waveform."""
