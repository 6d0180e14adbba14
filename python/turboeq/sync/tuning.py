"""Where a signal's symbols lie in a stream of samples, and on which carrier."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Tuning:
    """Symbol n is read at sample start + n step, and turned back by its carrier's phase."""

    start: float
    step: float
    #: The carrier at symbol 0: in cycles per symbol, its change per symbol, and in cycles.
    frequency: float = 0.0
    drift: float = 0.0
    phase: float = 0.0
    #: The DC offset of the samples.
    offset: complex = 0j

    def time_at(self, symbol: float) -> float:
        """The sample of the stream at which this symbol is read."""
        return self.start + symbol * self.step

    def symbol_at(self, time: float) -> float:
        return (time - self.start) / self.step

    def frequency_at(self, symbol: float) -> float:
        return self.frequency + symbol * self.drift

    def phase_at(self, symbol: float) -> float:
        return (self.phase + symbol * (self.frequency + symbol * self.drift / 2)) % 1

    def from_symbol(self, symbol: float) -> "Tuning":
        """The same, with this symbol as number 0. It need not be a whole one."""
        return replace(
            self,
            start=self.time_at(symbol),
            frequency=self.frequency_at(symbol),
            phase=self.phase_at(symbol),
        )
