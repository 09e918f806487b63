"""The caller's faults. A peer's faults are never raised: they become counted `Fault` records."""


class TropostreamError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""


class ConfigError(TropostreamError):
    """A configuration or option that cannot be used."""


class InputError(TropostreamError):
    """A file or value that cannot be read, or could be read in two ways."""
