"""What do the neighbouring stations say?

Each configured station offers what it measured itself. Those offers are kriged to any site between them, for
rovers and for stations whose own sensors have failed.

1. `offers.py` keeps every station's latest offer, and picks the neighbours of a site.
2. `kriging.py` is the mathematics.
3. `learnt_scale.py` scales a variance by past misses, here and in the GNSS filter.
4. `disputes.py` widens the sigma near a station that its neighbours contradict.
5. `neighbourhood.py` is one site's cached solution, and the check of its barometer against the others.

How much of a solution a site takes is decided in `zenith/neighbours.py`.
"""
