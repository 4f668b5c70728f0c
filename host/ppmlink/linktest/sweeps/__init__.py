"""Sweeps: one link test for each value of an option."""
