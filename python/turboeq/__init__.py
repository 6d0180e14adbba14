"""Turbo equalizers, a trainable trellis detector and SISO decoders for GNU Radio.

The names imported here are the public API. Modules below this one may change.
"""

from .analysis.measures import bit_error_rate, frame_error_rate, mutual_information
from .channels.base import Channel, Noise
from .channels.linear import JakesChannel, StaticChannel, channel_taps
from .codes.base import Code, Decoded, Uncoded
from .codes.convolutional import ConvolutionalCode, FsmCode
from .codes.ldpc import LdpcCode
from .codes.nr_ldpc import NrLdpcCode
from .codes.turbo import TurboCode
from .conventions import kernels as _kernels
from .conventions import noise_var_at
from .equalizers.base import Equalizer
from .equalizers.known_channel import MapEqualizer, ShorteningEqualizer
from .equalizers.linear import EpEqualizer, MmseEqualizer
from .equalizers.t_detector import TDetector
from .files.text import FileFormatError
from .link import Link
from .modulation.constellation import Constellation
from .modulation.interleaver import Interleaver
from .receivers.adaptive import AdaptiveReceiver
from .receivers.turbo import Received, TurboReceiver
from .training.base import KnownChannel
from .training.gradient import GradientRule
from .training.tracking import TrackingRule
from .waveforms.base import CyclicPrefix

__version__: str = _kernels.VERSION
