"""Multi-layer hybrid ARQ."""
