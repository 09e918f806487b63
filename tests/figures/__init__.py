"""The scoring behind the manual's accuracy figures.

Tests hold the figures to their limits, and the programs in `benchmarks/accuracy/` print them as tables.
"""
