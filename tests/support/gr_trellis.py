"""gr-trellis's sum-product SISO, as an independent oracle."""

import numpy as np
from gnuradio import gr, trellis
from scipy.special import logsumexp

from .brute_force import all_words
from .flowgraphs import finish, sink, source


def bit_llrs(costs, prior):
    """Extrinsic bit LLRs from rows of extrinsic -ln p by symbol."""
    words = all_words(prior.shape[1])
    metric = prior @ words.T - costs
    sides = [[logsumexp(metric[:, column == bit], 1) for column in words.T] for bit in (0, 1)]
    return np.subtract(sides[1], sides[0]).T - prior


def siso(fsm, input_costs, output_costs, start=-1, end=-1):
    """Extrinsic -ln p of each step's input and output symbol."""
    top, sinks = gr.top_block(), (sink(np.float32), sink(np.float32))
    for out, wanted in zip(sinks, ((True, False), (False, True)), strict=True):
        block = trellis.siso_f(
            fsm, len(input_costs), start, end, *wanted, trellis.TRELLIS_SUM_PRODUCT
        )
        for port, costs in enumerate((input_costs, output_costs)):
            top.connect(source(np.float32(costs).ravel()), (block, port))
        top.connect(block, out)
    finish(top)
    return [np.reshape(out.data(), (len(input_costs), -1)) for out in sinks]
