"""Scores models against GNSS zenith delays: collect, name and place, pair, predict, score, write."""
