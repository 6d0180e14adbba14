"""One folder for each signal format: its layout and its protocol."""
