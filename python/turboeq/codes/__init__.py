"""Channel codes with soft-in soft-out decoders."""
