"""Station state and corrections. It is given records and the time; it owns no socket and no clock."""
