"""Direct sources: NTRIP casters, TCP peers and serial ports, read without a broker."""
