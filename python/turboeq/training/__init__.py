"""Rules that fit an equalizer to the channel."""
