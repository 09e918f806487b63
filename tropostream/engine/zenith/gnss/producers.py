"""Keeps each producer's delays in a track of their own, and weighs the tracks together.

A producer is known by its name, if it gives one, and by its sigma, to within a factor of two. At the time of
the newest state, with dᵢ and Pᵢ each track's difference and variance, and Dᵢ the doubt of its dispute,

    d = Σ wᵢ·dᵢ,   wᵢ ∝ 1 / Pᵢ
    P = min Pᵢ + Σ wᵢ·max((dᵢ − d)² − Pᵢ, 0),   doubt = Σ wᵢ·Dᵢ

Producers work from the same receiver, so together they are no better than the best. A producer's errors last,
so Pᵢ is never less than one of its delays alone would give. The last term of P covers those that disagree.
"""

import math
from bisect import bisect_left
from operator import attrgetter

from msgspec import Struct, field

from tropostream.engine.network.learnt_scale import LearntScale
from tropostream.engine.qc.verdict import Verdict
from tropostream.engine.zenith.gnss.checks import credible_sigma_m, is_below_dry, is_wild
from tropostream.engine.zenith.gnss.footing import Footing, Jump
from tropostream.engine.zenith.gnss.misses import Misses
from tropostream.engine.zenith.gnss.model_history import ModelSample
from tropostream.engine.zenith.gnss.state import GNSS_LIFE_S, NOTHING, State, remembered
from tropostream.engine.zenith.gnss.track import Step, advance
from tropostream.formats.ztd.message import GnssDelay
from tropostream.geodesy.site import Site
from tropostream.geodesy.times import HOUR_S

_STEPS_KEPT = 16
_MOST_PRODUCERS = 4
_LONE_DOUBT_S = 600.0  # one gated delay is forgotten once another producer has gone on for this long
_SAME_PRODUCER = 1.99  # the greatest ratio of sigmas
_DRIFT_M_PER_S = 0.005 / HOUR_S  # of the model, where no sample of it is near

_time = attrgetter("time")


class Fused(Struct, frozen=True):
    """What all the producers say together. There is no state until a delay has been believed."""

    state: State | None
    gain: float  # how far the state has replaced the model
    doubt_m2: float
    time: float  # of the newest delay, believed or not


class GnssFilter(Struct):
    """All that is known from a site's delays. `steps` is the first producer's track."""

    steps: list[Step] = field(default_factory=list)
    other_tracks: list[list[Step]] = field(default_factory=list)
    verdict: Verdict | None = None  # on the newest delay
    verdict_time: float = 0.0
    footing: Footing | None = None  # of the model that the steps are held against
    misses: Misses = field(default_factory=Misses)
    kriging_misses: LearntScale = field(default_factory=LearntScale)  # lent to the network, which adds to it

    @property
    def tracks(self) -> list[list[Step]]:
        return [track for track in (self.steps, *self.other_tracks) if track]

    def add(
        self,
        delay: GnssDelay,
        model: ModelSample,
        *,
        zhd_sigma_m: float,
        wet_faded: float,
        site: Site | None = None,
    ) -> Verdict:
        """`model` and `site` are as they were at the delay's time."""
        time, ztd_m, model_m = delay.time, delay.ztd_m, model.zhd_m + model.zwd_m
        if is_wild(ztd_m - model_m, model.sigma_m):
            detail = f"{ztd_m:g} m where about {model_m:.2f} m is expected: check its unit and its station"
            return self.note(Verdict("ztd", "rejected", "range", detail), time)
        drift_m = min(_DRIFT_M_PER_S * model.gap_s, model.sigma_m)
        noise_m = math.hypot(credible_sigma_m(delay.sigma_m), drift_m)
        step = Step(
            time=time,
            ztd_m=ztd_m,
            difference_m=ztd_m - model_m,
            noise_m=noise_m,
            wet_m=model.zwd_m,
            model_sigma_m=model.sigma_m,
            producer=delay.producer,
            stated_sigma_m=delay.sigma_m and min(delay.sigma_m, 1e9),
            below_dry=is_below_dry(ztd_m - model.zhd_m, noise_m, zhd_sigma_m),
            site=site,
        )
        verdict = self._insert(step)
        if self.misses.is_due(step) and (state := self.fused().state):
            self.misses.learn(step, state, wet_faded)
        return verdict

    def note(self, verdict: Verdict, time: float) -> Verdict:
        """Keeps the verdict for the messages, unless a newer delay has had one."""
        if time >= self.verdict_time:
            self.verdict, self.verdict_time = verdict, time
        return verdict

    def fused(self) -> Fused:
        lasts = [track[-1] for track in self.tracks]
        time = max(map(_time, lasts), default=-math.inf)
        leader = max(lasts, key=lambda step: step.state.time if step.state else -math.inf, default=None)
        if leader is None or (newest := leader.state) is None:
            return Fused(None, 0.0, max((step.doubt_m2 for step in lasts), default=0.0), time)
        if len(lasts) == 1:
            return Fused(newest, _gain(newest.variance_m2, leader), leader.doubt_m2, time)
        carried = [s.state.at(newest.time, newest.wet_m, newest.site) if s.state else NOTHING for s in lasts]
        variances_m2 = [
            max(each.variance_m2(leader.model_sigma_m), step.least_m2)
            for each, step in zip(carried, lasts, strict=True)
        ]
        precision = sum(1 / variance_m2 for variance_m2 in variances_m2)
        weights = [1 / (precision * variance_m2) for variance_m2 in variances_m2]
        difference_m = sum(w * each.difference_m for w, each in zip(weights, carried, strict=True))
        best_m2 = fused_m2 = min(variances_m2)
        doubt_m2 = 0.0
        for weight, step, each, variance_m2 in zip(weights, lasts, carried, variances_m2, strict=True):
            fused_m2 += weight * max((each.difference_m - difference_m) ** 2 - variance_m2, 0.0)
            if step.doubted != 1 or time - step.time < _LONE_DOUBT_S:
                doubt_m2 += weight * step.doubt_m2 * remembered(time - step.time) ** 2
        state = State(newest.time, difference_m, fused_m2, newest.wet_m, newest.site)
        return Fused(state, _gain(best_m2, leader), doubt_m2, time)

    def follow(self, jump: Jump) -> None:
        for track in self.tracks:
            for step in track:
                step.follow(jump)
        self.misses.follow(jump)

    def forget_after(self, time: float) -> None:
        for track in self.tracks:
            track[:] = [step for step in track if step.time <= time]
        self.misses.forget_after(time)
        if self.verdict_time > time:
            self.verdict, self.verdict_time = None, 0.0

    def _insert(self, step: Step) -> Verdict:
        tracks = self.tracks
        if any(step.time < track[-1].time - GNSS_LIFE_S for track in tracks):
            return Verdict("ztd", "rejected", "out_of_order", "days older than the newest delay")
        track = self._track_for(step, tracks)
        at = bisect_left(track, step.time, key=_time)
        reissued = at < len(track) and track[at].time == step.time
        if reissued and track[at].ztd_m == step.ztd_m:
            return Verdict("ztd", "unchecked", "repeat", "the same value and time as before")
        if at == 0 and len(track) > _STEPS_KEPT:
            return Verdict("ztd", "unchecked", "out_of_order", "many newer delays have been used already")
        track[at : at + reissued] = [step]
        if at == 0:
            advance(None, step, _best_before(step, [other for other in tracks if other is not track]))
        for index in range(max(at, 1), len(track)):
            advance(track[index - 1], track[index], None)
        del track[: -_STEPS_KEPT - 1]
        newest = self.note(track[-1].verdict, track[-1].time)
        return newest if step is track[-1] else step.verdict

    def _track_for(self, step: Step, tracks: list[list[Step]]) -> list[Step]:
        """Its producer's track. A new one takes the place of the longest silent, if there is no room."""
        if own := [track for track in tracks if _same_producer(track[-1], step)]:
            return max(own, key=lambda track: track[-1].time)
        if self.steps and len(self.other_tracks) < _MOST_PRODUCERS - 1:
            self.other_tracks.append([])
        spare = min(self.steps, *self.other_tracks, key=_last_time) if self.other_tracks else self.steps
        spare.clear()
        return spare


def _gain(variance_m2: float, step: Step) -> float:
    return max(1 - variance_m2 / step.model_sigma_m**2, 0.0)


def _last_time(track: list[Step]) -> float:
    return track[-1].time if track else -math.inf


def _same_producer(a: Step, b: Step) -> bool:
    ratio = credible_sigma_m(a.stated_sigma_m) / credible_sigma_m(b.stated_sigma_m)
    return a.producer == b.producer and 1 / _SAME_PRODUCER < ratio < _SAME_PRODUCER


def _best_before(step: Step, tracks: list[list[Step]]) -> State | None:
    """The state, of no later time, that best foretells this delay."""
    states = [each.state for track in tracks for each in track if each.state and each.time <= step.time]
    return min(
        states,
        key=lambda state: state.at(step.time, step.wet_m, step.site).variance_m2(step.model_sigma_m),
        default=None,
    )
