"""Readers of the user's own measurements: packets, link rates, availability and users.

Nothing is imported here, so that loading a scenario does not load pyarrow or dpkt.
"""
