"""The turbo loop and the receivers built on it."""
