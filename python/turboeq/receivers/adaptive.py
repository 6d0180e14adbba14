"""The receiver that is told nothing about the channel."""

from .. import checks
from ..conventions import ArrayLike
from ..equalizers.t_detector import TDetector
from ..link import Link
from ..registry import part
from ..training.base import Rule
from ..training.gradient import GradientRule
from ..training.tracking import TrackingRule
from .turbo import TurboReceiver

_RULES = {"tracking": TrackingRule, "gradient": GradientRule}


@part("receiver", "adaptive")
class AdaptiveReceiver(TurboReceiver):
    """A T-Detector of `memory` symbols and the link's decoder, trained after each codeword.

    `rule` is a TrackingRule or a GradientRule, or its name for the defaults. The link needs pilots,
    unless `known_bits` or loaded weights give a start. The rest is as for TurboReceiver.
    """

    def __init__(
        self,
        link: Link,
        memory: int = 2,
        rule: Rule | str = "tracking",
        *,
        iterations: int = 1,
        filter_length: int | None = None,
        known_bits: ArrayLike = None,
        keep_iterations: bool = False,
    ) -> None:
        checks.instance("link", link, Link)
        if not isinstance(rule, Rule):
            rule = _RULES[checks.choice("rule", rule, _RULES)]()
        if filter_length is None:
            filter_length = 2 * rule.tap_count + 2 if isinstance(rule, TrackingRule) else 11
        detector = TDetector(link.constellation, memory, filter_length)
        super().__init__(
            link,
            detector,
            iterations,
            rule=rule,
            known_bits=known_bits,
            keep_iterations=keep_iterations,
        )
