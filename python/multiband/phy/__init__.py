"""One carrier: pilots, OFDM, synchronisation, channel estimation and data."""
