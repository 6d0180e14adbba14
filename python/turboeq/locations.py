"""Where the files that come with the package are."""

from pathlib import Path

# Not resolved: in a build folder the package is links into the checkout.
PACKAGE = Path(__file__).absolute().parent
EXAMPLES = PACKAGE / "examples"
GRC_BLOCKS = PACKAGE / "grc"
