"""Spherical harmonic sums as TU Wien's models use them: unnormalised, without the (−1)^m sign."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from tropostream.atmosphere.common.published import read_table


class Harmonics:
    """Fields on the globe, from a table with columns `n`, `m`, `<field>_cos` and `<field>_sin`.

    A field whose columns have `cos` and `sin` elsewhere in their names marks the place with `{}`.

    P_nm(sin φ) is cos^m φ times the m-th derivative of Legendre's P_n. Summing those polynomials over n in
    advance leaves one small matrix product per site, in place of the recursion.
    """

    def __init__(self, table: str, fields: Sequence[str]) -> None:
        columns = read_table(table)
        names = [field if "{}" in field else field + "_{}" for field in fields]
        size = int(max(columns["n"])) + 1
        legendre = [Legendre.basis(n).convert(kind=Polynomial) for n in range(size)]
        weights = np.zeros((len(fields), size, size), dtype=np.complex128)
        for row, (n, m) in enumerate(zip(columns["n"], columns["m"], strict=True)):
            polynomial = np.asarray(legendre[int(n)].deriv(int(m)).coef, dtype=np.float64)
            for i, name in enumerate(names):
                coefficient = complex(columns[name.format("cos")][row], -columns[name.format("sin")][row])
                weights[i, int(m), : len(polynomial)] += coefficient * polynomial
        self._weights = weights
        self._powers = np.arange(size)

    def at(self, lat_deg: float, lon_deg: float) -> list[float]:
        """Each field's value, in the order given."""
        lat, lon = math.radians(lat_deg), math.radians(lon_deg)
        by_order = self._weights @ math.sin(lat) ** self._powers
        sectoral = (math.cos(lat) * complex(math.cos(lon), math.sin(lon))) ** self._powers
        values: list[float] = (by_order @ sectoral).real.tolist()
        return values
