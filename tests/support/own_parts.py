"""The parts that docs/extending.md shows, as a user would have them in a file."""

import re

from .signals import ROOT

_SAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)
SOURCE = "\n\n".join(sample for sample in _SAMPLES if "@tq.part" in sample)
_scope = {"__name__": "mine"}
exec(SOURCE, _scope)
Canceller, LeastSquares = _scope["Canceller"], _scope["LeastSquares"]
