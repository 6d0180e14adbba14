"""Each paper's figures and claims. Its experiment files are in examples/experiments."""
