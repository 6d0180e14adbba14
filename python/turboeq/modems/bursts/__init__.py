"""Packets over a radio: bursts, their acquisition, and files."""
