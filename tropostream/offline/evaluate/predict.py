"""Each model's total delay on the paired rows: by the formula alone, and as the service publishes it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tropostream.atmosphere.catalogue import DEFAULT_MODEL, MEASURED, Model
from tropostream.atmosphere.common.height import pressure_ratio
from tropostream.engine.engine import Engine
from tropostream.engine.network.offers import NetworkSettings
from tropostream.engine.qc.limits import TEMPERATURE
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings
from tropostream.errors import InputError
from tropostream.formats.records import Reading
from tropostream.offline.evaluate.collect import Log
from tropostream.offline.evaluate.models import Field, reconcile
from tropostream.offline.evaluate.pairing import Pairs, pair
from tropostream.offline.evaluate.scores import Entry, Evaluation
from tropostream.offline.evaluate.stations import Floats, StationData

Progress = Callable[[int, int], None]  # weather rows checked so far, and in all

_BATCH = 4096
_ABSURD_M = 1000.0


def evaluate(
    stations: list[StationData], field: Field, tolerance_s: float, log: Log, progress: Progress
) -> Evaluation:
    """Raises InputError if no row can be scored."""
    models, stations = reconcile(field, stations, log)
    needs_weather = any(model.uses_sensors for model in models)
    paired, raw_m = [], []
    for station in stations:
        pairs = pair(station, tolerance_s, log, needs_weather=needs_weather)
        if len(pairs.time):
            pairs, values_m = _raw(station, pairs, models, log)
            if len(pairs.time):
                paired.append((station, pairs))
                raw_m.append(values_m)
    if not paired:
        why = "; ".join(f"{rows:,} × {reason}" for reason, rows in log.left_out.most_common())
        raise InputError(f"no row can be scored: {why or 'the files hold no GNSS zenith delay'}")

    gnss_m = np.concatenate([pairs.ztd_m for _, pairs in paired])
    model_m = dict(zip(map(_entry, models), np.concatenate(raw_m, axis=1), strict=True))

    def square_error(entry: Entry) -> float:
        return float(np.mean((model_m[entry] - gnss_m) ** 2))

    checked = [model for model in models if model.uses_sensors]
    if checked and not field.named:  # the engine takes each row in turn, which is nearly all of the run time
        best = min(checked, key=lambda model: square_error(_entry(model)))
        checked = [m for m in checked if m is best or m.settings.zenith == DEFAULT_MODEL.settings.zenith]
        log.note("checked output is for the default formula and the best one: name others with --model")
    done, total = 0, len(checked) * sum(len(pairs.weather) for _, pairs in paired)

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        progress(done, total)

    for model in checked:
        model_m[Entry(model.settings.zenith, "checked")] = np.concatenate(
            [_checked(station, pairs, model, advance) for station, pairs in paired]
        )
    entries = sorted(model_m, key=square_error)
    return Evaluation(
        entries,
        {station.name: station.site for station, _ in paired},
        np.repeat(np.arange(len(paired)), [len(pairs.time) for _, pairs in paired]),
        np.concatenate([pairs.time for _, pairs in paired]),
        gnss_m,
        [model_m[entry] for entry in entries],
    )


def _entry(model: Model) -> Entry:
    name, weather = model.settings.zenith, model.settings.weather
    if model.uses_sensors:
        return Entry(name, "raw")
    return Entry(name if weather in (MEASURED, name) else f"{name}+{weather}", "no sensor")


def _raw(station: StationData, pairs: Pairs, models: list[Model], log: Log) -> tuple[Pairs, Floats]:
    """Faulty weather is taken on trust, and left out only where it breaks a formula, as −273 °C does."""
    weather = list(pairs.weather[pairs.weather_at, 1:].T) if len(pairs.weather_at) else []
    if weather and station.sensor_height_m is not None:
        rise_m = station.site.height_m - station.sensor_height_m
        air_c = np.clip(weather[1], TEMPERATURE.low, TEMPERATURE.high)
        weather[0] = weather[0] * [pressure_ratio(rise_m, each) for each in air_c.tolist()]
    with np.errstate(all="ignore"):
        values_m = np.array(
            [np.add(*model.at(station.site).zenith(pairs.time, *weather)) for model in models]
        )
    kept = (np.abs(values_m) < _ABSURD_M).all(axis=0)
    if not kept.all():
        log.leave_out("weather that gives a formula no value", np.count_nonzero(~kept))
        at = pairs.weather_at[kept] if weather else pairs.weather_at
        pairs = replace(pairs, time=pairs.time[kept], ztd_m=pairs.ztd_m[kept], weather_at=at)
    return pairs, values_m[:, kept]


def _checked(station: StationData, pairs: Pairs, model: Model, advance: Callable[[int], None]) -> Floats:
    """The engine hears every weather row, paired or not, since its checks depend on the rows before."""

    engine = Engine(Observer(), network=NetworkSettings(enabled=False))
    settings = Settings(site=station.site, sensor_height_m=station.sensor_height_m, model=model)
    alone, ztd_m = engine.add(station.name, settings), np.empty(len(pairs.weather))
    for start in range(0, len(pairs.weather), _BATCH):
        rows = pairs.weather[start : start + _BATCH].tolist()
        for index, (time, *values) in enumerate(rows, start):
            engine.take_reading(alone, Reading(time, *(None if math.isnan(v) else v for v in values)), time)
            ztd_m[index] = alone.zenith.zhd_m + alone.zenith.zwd_m if alone.zenith else math.nan
        engine.drain()
        advance(len(rows))
    return ztd_m[pairs.weather_at]
