"""Coordinates, time scales, broadcast orbits and look angles."""
