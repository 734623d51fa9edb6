"""A shared channel's resource grid, from a grant and a payload."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from harqcomb.nr import resources
from harqcomb.nr.grant import MOST_PRBS, NrGrant, as_grant
from harqcomb.nr.layout import NrLayout
from harqcomb.nr.segmentation import segmentation
from harqcomb.settings import SettingsError
from harqcomb.settings.values import checked, integer
from harqcomb.simd import Complex


def transmit(
    grant: NrGrant | Mapping[str, Any],
    payload: bytes,
    carrier_prbs: int | None = None,
    *,
    first: NrGrant | Mapping[str, Any] | None = None,
) -> Complex:
    """The (layers, 14, subcarriers) grid of one slot, with data at unit power on each layer.

    payload: `first.payload_bits` bits, the first highest. carrier_prbs: by default, just enough.
    first: the grant of the block's first round, if it had another size or code rate.
    """
    grant = as_grant(grant)
    end = grant.prb_start + grant.prbs
    prbs = checked("carrier_prbs", carrier_prbs or end, integer(end, MOST_PRBS))
    first = grant if first is None else as_grant(first)
    if 8 * len(payload) != first.payload_bits:
        raise SettingsError(
            f"the grant carries {first.payload_bits // 8} bytes, not {len(payload)}."
        )
    blocks, data = segmentation(first), resources.data_elements(grant, prbs)
    layout = NrLayout(grant, blocks, np.count_nonzero(data))
    grid = np.zeros((grant.layers, *data.shape), np.complex64)
    symbols = layout.modulate(blocks.encode(bytes(payload)))
    for layer, port, own in zip(grid, resources.ports(grant), symbols, strict=True):
        layer[data] = own
        pilots = resources.pilots(grant) * resources.pilot_gain(grant)
        pilots[:, 1::2] *= port.across
        pilots[1::2] *= port.along
        columns = resources.pilot_subcarriers(grant.dmrs_type, port.group, grant.prbs)
        rows = np.array(grant.dmrs_symbols)[:, None]
        layer[rows, resources.subcarriers(grant).start + columns] = pilots
    return grid
