"""What is wrong with the samples themselves, whatever signal they hold."""

from collections.abc import Iterator

import numpy as np

from harqcomb.link.diagnosis.finding import Finding, decibels
from harqcomb.simd import Complex

_LARGEST = 1e12  # above any converter's count, and its square still fits a float
_CLIPPED_SHARE = 0.003


def usable(samples: Complex) -> tuple[Complex, float]:
    """(rx, n) samples without DC, and with zeros for what is no number; and the share of those."""
    with np.errstate(invalid="ignore"):
        sound = (abs(samples.real) < _LARGEST) & (abs(samples.imag) < _LARGEST)
    cleaned = np.where(sound, samples, np.complex64(0))
    cleaned -= cleaned.mean(axis=1, keepdims=True, dtype=np.complex128).astype(np.complex64)
    return cleaned, 1 - float(sound.mean())


def power(samples: np.ndarray) -> np.ndarray:
    """samples: of any shape."""
    return np.asarray(samples.real**2 + samples.imag**2)


def levels_dbfs(samples: Complex) -> list[float]:
    """The mean power of each antenna. samples: (rx, n)."""
    return [decibels(each) for each in power(samples).mean(axis=1, dtype=float)]


def clipping(samples: Complex) -> Iterator[Finding]:
    """I and Q pile up at their largest value, which need not be full scale. samples: (rx, n)."""
    for antenna, row in enumerate(samples):
        parts = abs(np.ascontiguousarray(row).view(np.float32))
        parts = parts[parts < _LARGEST]
        peak = float(parts.max(initial=0))
        # The two limits of an 8-bit converter differ by one step in 128.
        at_limit = parts[parts >= 0.992 * peak]
        just_under = np.count_nonzero(parts >= 0.9 * peak) - len(at_limit)
        share = len(at_limit) / max(np.count_nonzero(parts > 0.1 * peak), 1)
        coarse = len(np.unique(parts[:: max(len(parts) // 4096, 1)])) < 12
        piled = len(at_limit) > max(just_under / 2, 20) and share > _CLIPPED_SHARE
        if piled and not (coarse and peak < 0.99):
            level = decibels(peak**2)
            yield Finding(
                "clipping",
                f"receive antenna {antenna} clips: {share:.1%} of its I and Q values are at "
                f"{level:.1f} dBFS. Lower the gain, or add attenuation.",
                {"antenna": antenna, "share": round(share, 4), "limit_dbfs": level},
            )


def real_valued(samples: Complex) -> Iterator[Finding]:
    """Samples without DC that lie on one line of the complex plane. samples: (rx, n)."""
    for antenna, row in enumerate(samples.astype(np.complex128)):
        if abs(np.sum(row * row)) > 0.98 * power(row).sum() > 0:
            yield Finding(
                "real-valued",
                f"the samples of antenna {antenna} are real-valued: I or Q is missing, or they are "
                "the same. The receiver needs complex I/Q.",
                {"antenna": antenna},
            )
