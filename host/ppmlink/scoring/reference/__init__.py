"""Finding what was sent, and when, from the received slots alone.

The synchronizer under test takes no part, so its mistakes can be counted. Start with `tracker`.
"""
