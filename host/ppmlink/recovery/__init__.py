"""Recovering slots from samples of light: the slot clock, the baseline and the two levels."""
