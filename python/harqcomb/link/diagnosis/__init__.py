"""Why a link fails or limps, from its samples alone.

A `Monitor` keeps a few figures and a snapshot while the link runs. `diagnose` studies them.
"""

from harqcomb.link.diagnosis.causes import diagnose
from harqcomb.link.diagnosis.description import Stored
from harqcomb.link.diagnosis.finding import Finding
from harqcomb.link.diagnosis.monitor import Monitor

__all__ = ["Finding", "Monitor", "Stored", "diagnose"]
