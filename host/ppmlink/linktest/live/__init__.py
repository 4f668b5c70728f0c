"""The live page of `watch`: its server, its pictures and its controls."""
