"""The SNRs of a sweep, as people type them."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from harqcomb.settings.values import SettingsError, SettingsWarning, listed, number
from harqcomb.sim.stopping import parsed_option

MAX_POINTS = 1000
_decibels = number(-1000, 1000)


def snr_values(given: Any, *, warn: bool = False) -> list[float]:
    """From a number, numbers, or text: values and START:STOP:STEP ranges between commas.

    warn: of a range that also makes sense in MATLAB's order, START:STEP:STOP, as other values.
    """
    given = given.tolist() if isinstance(given, np.ndarray) else given
    ranges = parsed_option("snr", given, listed(partial(_range, warn=warn)))
    values = sorted({round(value, 6) + 0.0 for each in ranges or () for value in each})
    if not 1 <= len(values) <= MAX_POINTS:
        raise SettingsError(f"snr needs from 1 to {MAX_POINTS} values, such as 0:10:0.5.")
    return values


def _range(given: Any, warn: bool) -> list[float]:
    if not isinstance(given, str) or ":" not in given:
        return [_decibels(given)]
    start, stop, step, *rest = (*map(_decibels, given.split(":")), 1.0)
    ours = _steps(start, stop, step) if len(rest) <= 1 else []
    matlabs = _steps(start, step, stop) if len(rest) == 1 else []
    reordered = f"{start:g}:{step:g}:{stop:g}"
    if len(ours) <= 1 < len(matlabs):
        raise SettingsError(
            f"must be START:STOP:STEP, not MATLAB's START:STEP:STOP. For {start:g} to {step:g} dB "
            f"in steps of {stop:g}, write {reordered}"
        )
    if not ours:
        raise SettingsError(f"must be START:STOP:STEP, reaching STOP in under {MAX_POINTS} steps")
    # Nobody means -5:5:1 as a single step of 5.
    if warn and len(matlabs) >= (2 if len(ours) == 2 else 3) and matlabs != ours:
        message = (
            f"snr = {start:g}:{stop:g}:{step:g} is from {start:g} to {stop:g} dB in steps of "
            f"{step:g}. For what it means in MATLAB, write {reordered}."
        )
        warnings.warn(message, SettingsWarning, stacklevel=1)
    return ours


def _steps(start: float, stop: float, step: float) -> list[float]:
    """Nothing if the steps lead away from `stop`, or are too many."""
    if not step or not 0 <= (stop - start) / step < MAX_POINTS:
        return []
    return [start + step * i for i in range(int((stop - start) / step + 1e-9) + 1)]
