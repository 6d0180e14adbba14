"""Measures and design tools."""
