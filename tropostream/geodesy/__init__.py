"""Places and times."""
