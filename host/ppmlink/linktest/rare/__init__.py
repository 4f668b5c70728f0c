"""Importance sampling, which estimates error rates that are too low to count."""
