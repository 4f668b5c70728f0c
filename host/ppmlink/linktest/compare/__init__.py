"""Comparisons of schemes and of ways to synchronize."""
