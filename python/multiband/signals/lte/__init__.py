"""The downlink of an LTE cell, by its broadcast signals alone (3GPP TS 36.211 and 36.212)."""
