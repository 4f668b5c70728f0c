"""A reliable byte stream over packets, and the `bridge` that joins it to other programs."""
