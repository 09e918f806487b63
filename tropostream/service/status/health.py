"""How a station's health is decided."""

from tropostream.engine.station import Station

HEALTHS = ("down", "degraded", "warning", "waiting", "healthy")  # worst first
SILENT_S = 90.0  # three epochs of a slow receiver
RECENT_S = 60.0  # how long a complaint counts against a station
_TIMER_TAKES_OVER_S = 30.0  # a correction this long after the last epoch was made by a timer


def judge(station: Station, quiet_s: float | None, gap_s: float, now: float) -> tuple[str, str]:
    """The health, and why in a few words.

    `quiet_s` is since the last correction, if there was one, and `gap_s` between the last two.
    """
    heard = station.epoch_at is not None and now - station.epoch_at <= SILENT_S
    if quiet_s is None and station.epoch_at is not None:
        return "down", "no epoch has been corrected"
    if quiet_s is not None:
        on_timer = station.epoch_at is None or now - station.epoch_at > quiet_s + _TIMER_TAKES_OVER_S
        if quiet_s > SILENT_S + (gap_s if on_timer else 0):
            return "down", "epochs are not being corrected" if heard else "corrections have stopped"
    failed, suspect, weather = [], [], False
    if zenith := station.zenith:
        weather = bool(zenith.age_s.keys() - {"network"})
        for quantity, reason in zenith.reason.items():
            verdict = zenith.qc.get(quantity)
            if verdict == "rejected":
                failed.append(f"{quantity} rejected ({reason})")
            elif reason == "stale":
                failed.append(f"{quantity} stale")
            elif verdict == "suspect":
                suspect.append(f"{quantity} suspect ({reason})")
    if failed:
        return "degraded", ", ".join(failed)
    if suspect:
        return "warning", ", ".join(suspect)
    if station.complaints:
        at, kind = max((at, kind) for kind, (at, _) in station.complaints.items())
        if abs(now - at) < RECENT_S:
            return "warning", f"recently: {kind}"
    if quiet_s is not None:
        return "healthy", ""
    return ("healthy", "zenith delay only") if weather else ("waiting", "no epoch or reading yet")
