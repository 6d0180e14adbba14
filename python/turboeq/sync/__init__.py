"""From a radio's samples to blocks for the turbo loop: filtering, search, carrier and clock."""
