"""RTCM 3: the headers of observations, ephemerides, and altering observations in place."""
