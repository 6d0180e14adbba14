"""Ways of turning a frame's symbols into samples."""
