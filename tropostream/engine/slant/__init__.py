"""How does a batch of epochs become slant delays?

All the satellites of all the waiting epochs are laid end to end in arrays, so that NumPy's cost for each call
is paid once a batch.

1. `directions.py` gives each satellite its best elevation and azimuth, with a sigma, in the record of
   `sightings.py`. `from_ephemerides.py` is its first choice.
2. `batch.py` applies the mask and each station's delays, and makes the `SlantBatch`.
3. `differences.py` adds single and double differences, for a rover that has named a base.

The mapping itself is `atmosphere/slant_model.py`.
"""
