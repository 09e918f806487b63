import random

import numpy as np
import pytest

from tests.formats.profiles import air
from tropostream.errors import InputError

SMALL = {"lats": air.LATS[7:11], "lons": air.LONS[:3], "form": "NETCDF3_CLASSIC"}
WRITERS = {
    "csv": lambda path: air.csv(air.rows()).encode(),
    "igra": lambda path: air.igra(air.rows()).encode(),
    "wyoming": lambda path: air.wyoming(air.rows()).encode(),
    "netcdf": lambda path: air.write_netcdf(path, **SMALL).read_bytes(),
    "grib": lambda path: air.gfs(levels=[1000, 800, 600, 400, 200]),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("form", WRITERS)
def test_damage_gives_a_sound_profile_or_a_refusal(tmp_path, form):
    path, chance, outcomes = tmp_path / "f", random.Random(1), set()
    whole = WRITERS[form](path)
    for _ in range(100):
        damaged = bytearray(whole)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(damaged))
            damaged[at : at + chance.choice([1, 1, 1, 1, 0, 30])] = [chance.choice(b"0159-. ,e#\n\xff")]
        path.write_bytes(damaged)
        try:
            profiles, _ = air.read(path)
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for each in profiles:
            assert (np.diff(each.altitude_m, axis=0) > 0).all()
            assert (each.vapour_hpa > 0).all()
            assert np.isfinite(each.temperature_k).all()
    assert outcomes == {"read", "refused"}
