"""Two GNU Radio blocks that a flowgraph connects as one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gnuradio import gr
from gnuradio.harqcomb._runtime import supervision


def shell_around(
    block: Any, byte_source: Any, inputs: Iterable[str], outputs: Iterable[str]
) -> gr.hier_block2:
    """A hierarchical block with the input streams of `block`, its message ports `inputs` and
    `outputs`, and the output of `byte_source`. The caller keeps all three alive."""
    supervision.supervise(byte_source)
    inner, source = (gr.basic_block.to_basic_block(each) for each in (block, byte_source))
    streams, sample = block.input_signature().max_streams(), np.dtype(np.complex64).itemsize
    shell = gr.hier_block2(
        block.name(), gr.io_signature(streams, streams, sample), gr.io_signature(1, 1, 1)
    )
    for port in range(streams):
        shell.connect((shell, port), (inner, port))
    shell.connect(source, shell)
    for name in inputs:
        shell.message_port_register_hier_in(name)
        shell.msg_connect(shell, name, inner, name)
    for name in outputs:
        shell.message_port_register_hier_out(name)
        shell.msg_connect(inner, name, shell, name)
    return shell
