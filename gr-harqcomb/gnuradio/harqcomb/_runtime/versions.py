"""Whether this GNU Radio and this Python have what the package leans on."""

import ctypes
import platform
import sys
import warnings

import pmt

from gnuradio import gr
from harqcomb.installation import VersionError, missing_names, release_of

#: The first and last whose scheduler the package was written against.
_OLDEST, _NEWEST = (3, 10), (3, 11)
_IN_GNURADIO = (
    "basic_block.handle_general_work",
    "block_gateway._post",
    "block_gateway.delete_head_nowait",
    "block_gateway.message_subscribers",
    "block_gateway.notify_msg_neighbors",
    "block_gateway.set_blkd_input_timer_value",
    "block_gateway.system_handler",
    "hier_block2.connect.__globals__",
    "top_block_pb.edge_list",
    "top_block_pb.msg_edge_list",
)
_IN_CPYTHON = (
    "pythonapi.PyCapsule_GetPointer",
    "pythonapi.PyGILState_Ensure",
    "pythonapi.PyGILState_Release",
)


def check_versions() -> None:
    """Raise `VersionError` now, since a name that is missing in a block's thread aborts Python."""
    if sys.implementation.name != "cpython" or missing_names(ctypes, _IN_CPYTHON):
        raise VersionError(
            f"the blocks call CPython's C interface, which {platform.python_implementation()} "
            f"{platform.python_version()} does not offer. Use the Python that came with GNU Radio."
        )
    version = gr.version()
    release = release_of(f"{gr.major_version()}.{gr.api_version()}")
    known = "The blocks are written for GNU Radio {}.{} to {}.{}.".format(*_OLDEST, *_NEWEST)
    if release < _OLDEST:
        raise VersionError(f"GNU Radio {version} is too old. {known}")
    if missing := missing_names(gr, _IN_GNURADIO) + missing_names(pmt, ["blob_data"]):
        raise VersionError(f"GNU Radio {version} lacks {', '.join(missing)}. {known}")
    if release > _NEWEST:
        warnings.warn(f"GNU Radio {version} may not end a run properly. {known}", stacklevel=2)
