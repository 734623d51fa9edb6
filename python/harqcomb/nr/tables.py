"""MCS tables and transport block sizes: 3GPP TS 38.214, sections 5.1.3 and 6.1.4."""

import math

Row = tuple[int, float | None]


def _table(rates: dict[int, tuple[float, ...]]) -> list[Row]:
    """The last rows are for retransmissions, and have a modulation but no rate."""
    rows: list[Row] = [(bits, rate) for bits, own in rates.items() for rate in own]
    return rows + [(bits, None) for bits in rates]


#: Tables 5.1.3.1-1 to -3, by their names in RRC. A row is bits a symbol, and rate times 1024.
MCS_TABLES = {
    "qam64": _table(
        {
            2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
            4: (340, 378, 434, 490, 553, 616, 658),
            6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
        }
    ),
    "qam256": _table(
        {
            2: (120, 193, 308, 449, 602),
            4: (378, 434, 490, 553, 616, 658),
            6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
            8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        }
    ),
    "qam64lowse": _table(
        {
            2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
            4: (340, 378, 434, 490, 553, 616),
            6: (438, 466, 517, 567, 616, 666, 719, 772),
        }
    ),
}

#: The largest transport block with a CRC of 16 bits, and the last in table 5.1.3.2-1.
LARGEST_SMALL_BLOCK = 3824
_SMALL_SIZES = (
    *range(24, 192, 8),
    *range(192, 384, 16),
    *range(384, 576, 24),
    *range(576, 768, 32),
    *(768, 808, 848, 888, 928, 984, 1032, 1064),
    *range(1128, 1352, 32),
    *range(1352, 1929, 64),
    *range(2024, 2281, 64),
    *range(2408, 2857, 64),
    *(2976, 3104, 3240, 3368, 3496, 3624, 3752, LARGEST_SMALL_BLOCK),
)


def block_size(information: float, rate: float) -> int:
    """The bits of a transport block, from N_info and the code rate (section 5.1.3.2)."""
    if information <= LARGEST_SMALL_BLOCK:
        step = 1 << max(3, int(information).bit_length() - 7)
        return next(size for size in _SMALL_SIZES if size >= information // step * step)
    step = 1 << int(information - 24).bit_length() - 6
    # A tie rounds up, where Python's `round` would go to the even number.
    bits = max(3840, step * math.floor((information - 24) / step + 0.5)) + 24
    blocks = math.ceil(bits / (3816 if rate <= 0.25 else 8424))
    return 8 * blocks * math.ceil(bits / (8 * blocks)) - 24


def base_graph(size: int, rate: float) -> int:
    """TS 38.212, section 7.2.2."""
    is_small = size <= 292 or (size <= LARGEST_SMALL_BLOCK and rate <= 0.67)
    return 2 if is_small or rate <= 0.25 else 1
