"""A Kalman filter for a satellite's arc, fed only with the moments at which its elevation crosses a value.

The state is the sine of the elevation and its first three derivatives, in kiloseconds: the sine stays smooth
through a pass overhead, where the elevation has a corner. Everything works on many arcs at once.
`pace` is how lively an arc is, where 1 is a medium orbit.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ORDER = 4
UNIT_S = 1000.0

# Seen from the ground, a navigation satellite's height over the horizon is a sum of waves with periods of
# 8 to 24 hours, centred a little below the horizon. That ties each derivative to the one two before it.
# The sizes are those of the real constellations, low in the sky, from the equator to 55°.
_CENTRE = -0.25
_SECOND_PER_SINE, _SECOND_SIGMA = -0.018, 0.006
_SECOND_WHEN_SLOW, _BRISK_RATE = -0.01, 0.08  # a satellite in medium orbit is slow only near culmination
_THIRD_PER_RATE, _THIRD_SIGMA = -0.028, 0.0015
_FOURTH_NOISE = 0.001**2  # the fourth derivative, as white noise
_RATE_DOUBT = 0.8  # the first guess at a rate has a sigma of this share of itself

_POWER = np.arange(ORDER)
_FACTORIAL = np.array([1.0, 1.0, 2.0, 6.0])
_AHEAD = _POWER[None, :] - _POWER[:, None]
_NOISE_POWER = 2 * ORDER - 1 - _POWER[None, :] - _POWER[:, None]
_NOISE = _FOURTH_NOISE / (_NOISE_POWER * np.outer(_FACTORIAL[::-1], _FACTORIAL[::-1]))
_STEP = np.where(_AHEAD >= 0, 1 / _FACTORIAL[np.abs(_AHEAD)], 0.0)
# Takes a flattened covariance to the coefficients of the sine's variance as a polynomial in time.
_TO_VARIANCE = np.array(
    [
        [(i + j == k) / (_FACTORIAL[i] * _FACTORIAL[j]) for k in range(2 * ORDER - 1)]
        for i in _POWER
        for j in _POWER
    ]
)


def start(
    sine: Floats, variance: Floats, mean_rate: Floats, stay: Floats, pace: Floats
) -> tuple[Floats, Floats]:
    """The state and covariance at a first crossing, from a guess at the mean rate over the `stay` before."""
    lingering = 1 - np.minimum(np.abs(mean_rate) / _BRISK_RATE, 1)
    second = np.where(pace == 1, _SECOND_PER_SINE * (sine - _CENTRE) + _SECOND_WHEN_SLOW * lingering, 0)
    second_variance = (pace * _SECOND_SIGMA) ** 2
    rate = mean_rate + second * stay / 2
    covariance = np.zeros((len(sine), ORDER, ORDER))
    covariance[:, 0, 0] = variance
    covariance[:, 1, 1] = (_RATE_DOUBT * mean_rate) ** 2 + second_variance * (stay / 2) ** 2
    covariance[:, 1, 2] = covariance[:, 2, 1] = second_variance * stay / 2
    covariance[:, 2, 2], covariance[:, 3, 3] = second_variance, (pace * _THIRD_SIGMA) ** 2
    return np.column_stack([sine, rate, second, _THIRD_PER_RATE * pace * rate]), covariance


def advance(state: Floats, covariance: Floats, elapsed: Floats, pace: Floats) -> tuple[Floats, Floats]:
    powers = np.vander(elapsed, 2 * ORDER, increasing=True)
    step = _STEP * powers[:, np.abs(_AHEAD)]
    moved = (
        step @ covariance @ step.transpose(0, 2, 1) + _NOISE * (powers * pace[:, None] ** 2)[:, _NOISE_POWER]
    )
    return (step @ state[:, :, None])[:, :, 0], moved


def update(state: Floats, covariance: Floats, sine: Floats, variance: Floats) -> tuple[Floats, Floats]:
    gain = covariance[:, 0] / (covariance[:, 0, 0] + variance)[:, None]
    corrected = state + gain * (sine - state[:, 0])[:, None]
    return corrected, covariance - gain[:, :, None] * covariance[:, None, 0]


def variance_terms(covariance: Floats, pace: Floats) -> Floats:
    """The sine's variance, as a polynomial in the time since the state."""
    return np.column_stack([covariance.reshape(-1, ORDER * ORDER) @ _TO_VARIANCE, _NOISE[0, 0] * pace**2])


def predict(state: Floats, terms: Floats, elapsed: Floats) -> tuple[Floats, Floats, Floats]:
    """The sine, its rate and its variance. Here an arc is a column of `state` and `terms`."""
    sine = state[0] + elapsed * (state[1] + elapsed * (state[2] / 2 + elapsed * state[3] / 6))
    rate = state[1] + elapsed * (state[2] + elapsed * state[3] / 2)
    variance = terms[-1] * elapsed
    for term in terms[-2:0:-1]:
        variance += term
        variance *= elapsed
    return sine, rate, variance + terms[0]
