"""The recent past of a site's modelled delay, against which GNSS delays that come late are compared."""

from array import array
from bisect import bisect_left, bisect_right

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from tropostream.atmosphere.slant_model import between
from tropostream.engine.zenith.estimate import ZenithEstimate
from tropostream.engine.zenith.gnss.footing import Jump
from tropostream.geodesy.times import DAY_S, HOUR_S

KEPT_S = 4 * DAY_S

# A sample every 5 minutes for 3 hours, and every 25 before that, comes to a few kilobytes.
_RECENT_EVERY_S, _RECENT_S, _OLD_EVERY_S = 300.0, 3 * HOUR_S, 1500.0
_VALUES = 3  # of a sample: hydrostatic delay, wet delay and sigma


class ModelSample(Struct, frozen=True):
    zhd_m: float
    zwd_m: float
    sigma_m: float
    gap_s: float = 0.0  # to the nearest time at which the model was really worked out


class ModelHistory:
    __slots__ = ("_times", "_values")

    def __init__(self) -> None:
        self._times, self._values = array("d"), array("f")

    def dump(self) -> tuple[bytes, bytes]:
        return np.asarray(self._times, "<f8").tobytes(), np.asarray(self._values, "<f4").tobytes()

    @classmethod
    def load(cls, times: bytes, values: bytes) -> "ModelHistory":
        """Raises ValueError."""
        history = cls()
        history._times.extend(np.frombuffer(times, "<f8").tolist())
        history._values.extend(np.frombuffer(values, "<f4").tolist())
        if len(history._values) != _VALUES * len(history._times):
            raise ValueError("its history is damaged")
        return history

    def forget_after(self, time: float) -> None:
        self._drop(bisect_right(self._times, time), len(self._times))

    def follow(self, jump: Jump) -> None:
        samples = np.frombuffer(self._values, np.float32).reshape(-1, _VALUES)
        samples += np.array([jump.zhd_m, jump.zwd_m, 0.0], np.float32)

    def add(self, time: float, estimate: ZenithEstimate) -> None:
        times = self._times
        if times and time < times[-1] - DAY_S:  # the clock stepped back
            self._drop(0, len(times))
        if times and time < times[-1] + _RECENT_EVERY_S:
            return
        times.append(time)
        self._values.extend((estimate.zhd_m, estimate.zwd_m, estimate.ztd_sigma_m))
        old = bisect_left(times, time - _RECENT_S) - 1
        if old > 0 and times[old] - times[old - 1] < _OLD_EVERY_S:
            self._drop(old, old + 1)
        self._drop(0, bisect_left(times, time - KEPT_S))

    def at(self, time: float, latest_time: float, latest: ZenithEstimate) -> ModelSample:
        """The model at `time`, interpolated. `latest` continues the history beyond its last sample."""
        times, after = self._times, bisect_left(self._times, time)
        late_time, late = latest_time, ModelSample(latest.zhd_m, latest.zwd_m, latest.ztd_sigma_m)
        if after < len(times):
            late_time, late = times[after], self._sample(after)
        if after == 0 or time >= late_time:
            return replace(late, gap_s=abs(late_time - time))
        early_time = times[after - 1]
        sample = between(self._sample(after - 1), late, (time - early_time) / (late_time - early_time))
        return replace(sample, gap_s=min(time - early_time, late_time - time))

    def _sample(self, index: int) -> ModelSample:
        zhd_m, zwd_m, sigma_m = self._values[_VALUES * index : _VALUES * (index + 1)]
        return ModelSample(zhd_m, zwd_m, sigma_m)

    def _drop(self, start: int, stop: int) -> None:
        del self._times[start:stop], self._values[_VALUES * start : _VALUES * stop]
