"""Surface weather to a zenith delay, and how wrong that is likely to be."""
