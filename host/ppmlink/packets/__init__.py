"""Packets on the air: their format, their protection, and finding them among symbols."""
