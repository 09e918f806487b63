"""An NTRIP caster that alters each base's observations for the troposphere between it and each rover."""
