"""GNU Radio Companion's core, with our blocks."""

import functools

from gnuradio import gr
from gnuradio.grc.core.platform import Platform

from .signals import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
BLOCK_FILES = sorted((ROOT / "grc").glob("*.block.yml"))


@functools.cache
def platform():
    found = Platform(
        version=gr.version(),
        version_parts=(gr.major_version(), gr.api_version(), gr.minor_version()),
        prefs=gr.prefs(),
    )
    found.build_library([f"{gr.prefix()}/share/gnuradio/grc/blocks", str(ROOT / "grc")])
    return found


def errors_of(flow_graph):
    flow_graph.rewrite()
    flow_graph.validate()
    return [f"{element}: {message}" for element, message in flow_graph.iter_error_messages()]
