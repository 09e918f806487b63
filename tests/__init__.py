"""A regular package, or the `tests` that plotext (by way of gnssanalysis) installs would hide it."""
