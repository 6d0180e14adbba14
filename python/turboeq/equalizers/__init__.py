"""Soft-in soft-out equalizers."""
