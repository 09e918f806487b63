"""What do the site's own GNSS delays say, and can they be believed?

A Kalman filter holds their difference from the earlier stages' model. So pressure acts at once, and the
estimate relaxes to the model as the delays age.

1. `delays.py` is the stage.
2. `checks.py` judges a delay by itself: its coordinates, its size and its sigma.
3. `track.py` filters one producer's delays, and judges each by those before it.
4. `producers.py` keeps the producers apart, and weighs them together into one `state.py`.
5. `misses.py` learns the sigmas from how far each delay was from its forecast.
6. `model_history.py` is the model's past, for delays that come late. `footing.py` tells the model's jumps
   from weather.

A delay is also compared with the neighbours', in `zenith/neighbours.py`.
"""
