from tropostream.service.pipeline.inbox import BURST_BYTES, MAX_LANE_BYTES, Inbox, Lane


def drain(inbox, tick):
    while inbox:
        inbox.serve(tick)


def test_a_busy_station_cannot_starve_a_quiet_one():
    inbox, served = Inbox(), []
    busy, quiet = Lane(print, print), Lane(print, print)
    for lane, payload in [(busy, b"b")] * 100 + [(quiet, b"q")]:
        inbox.put(lane, lambda payload, _: served.append(payload) or (), payload, 0, 0)
    drain(inbox, 0)
    assert (served.index(b"q"), len(served), inbox.bytes) == (1, 101, 0)


def test_long_work_gives_the_others_their_turns_and_a_crash_costs_one_message():
    inbox, served, crashes = Inbox(), [], []

    def spell(payload, _):
        for letter in payload:
            yield served.append(bytes([letter]).decode())

    slow, quick = Lane(print, crashes.append), Lane(print, print)
    for lane, payload in [(slow, b"abc\xffd"), (slow, b"e"), (quick, b"Q")]:
        inbox.put(lane, spell, payload, 0, 0)
    drain(inbox, 0)
    assert ("".join(served), list(map(type, crashes))) == ("aQbce", [UnicodeDecodeError])


def test_input_that_has_waited_too_long_gives_way_to_newer():
    inbox, served, drops = Inbox(), [], []
    lane = Lane(drops.append, print)
    for second in range(5):
        inbox.put(lane, lambda _, now: served.append(now) or (), b"epoch", second, second)
    drain(inbox, 4.5)
    assert (served, drops) == ([3, 4], ["overload"] * 3)


def test_size_and_rate_are_bounded():
    inbox, drops = Inbox(), []
    lane, payload = Lane(drops.append, print), bytes(1 << 20)
    for _ in range(BURST_BYTES // len(payload) + 2):
        inbox.put(lane, print, payload, 0, 0)
    assert inbox.bytes == MAX_LANE_BYTES
    assert drops.count("rate_limit") == 2
    inbox.put(lane, print, payload, 60, 60)
    assert drops.count("rate_limit") == 2
