"""Decoding a grants file, and the slots that it names."""

import json
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harqcomb.nr.arrays import PACKED, ArrayFiles, as_grid, read_raw
from harqcomb.nr.grant import MOST_PRBS, PRB, SYMBOLS, NrGrant, as_grant
from harqcomb.nr.ofdm import Carrier, parse_spacing
from harqcomb.nr.receiver import MOST_ANTENNAS, NrResult, SlotReceiver, process_of
from harqcomb.settings import SettingsError
from harqcomb.settings.text import check_format, read_text
from harqcomb.settings.values import Parser, checked, choice, integer, number
from harqcomb.simd import Complex

FORMAT = 1  # of a grants file, and of the JSON of its results
_LARGEST_FILE, _MOST_ENTRIES, _MOST_IN_A_SLOT = 32 << 20, 100_000, 256


def _names(value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list) else [value]
    if not (0 < len(names) <= MOST_ANTENNAS and all(isinstance(n, str) and n for n in names)):
        raise SettingsError("must be a file's name, or a list with one for each antenna")
    return tuple(names)


#: The keys of an entry that say where its slot is, and not what was sent in it.
_SOURCE_KEYS: dict[str, Parser] = {
    "file": _names,
    "scs_hz": parse_spacing,
    "carrier_prbs": integer(1, MOST_PRBS),
    "format": choice("cf32", "rx-symbols"),
    "offset": integer(0, 1 << 50),
    "antennas": integer(1, MOST_ANTENNAS),
    "sample_rate": number(1, 1e10),
    "fft": integer(1, 1 << 20),
    "phase_compensation_hz": number(0, 1e11),
}
NOT_OF_A_GRANT = *_SOURCE_KEYS, "comment"

#: Names of files that would be misread as complex float32.
_NOT_RAW = {
    **dict.fromkeys(
        (".cs16", ".sc16", ".ci16", ".cs8", ".sc8", ".ci8", ".cu8", ".wav"),
        "is named as integer samples: convert them to cf32",
    ),
    **dict.fromkeys(
        (".csv", ".txt", ".h5", ".hdf5", ".pkl", ".pt", ".parquet"),
        "is of a kind that is not read: save it as .npz, .npy, .mat or cf32",
    ),
    **dict.fromkeys(
        (".sigmf", ".sigmf-meta", ".sigmf-data"),
        "is SigMF, whose metadata is not read: if that says cf32_le, name the .sigmf-data with "
        '"format": "cf32"',
    ),
}


class _StoredSlot(NamedTuple):
    """Where one slot is stored, and how."""

    file: tuple[str, ...]
    scs_hz: int
    slot: int
    carrier_prbs: int | None = None
    format: str | None = None
    offset: int = 0
    antennas: int | None = None
    sample_rate: float | None = None
    fft: int | None = None
    phase_compensation_hz: float = 0.0

    def grid(self, folder: Path, arrays: ArrayFiles) -> Complex:
        grids, (each, rest) = [], divmod(self.antennas or len(self.file), len(self.file))
        if rest:
            raise SettingsError(f"antennas = {self.antennas} cannot be in {len(self.file)} files.")
        for name in self.file:
            with _named(f"{name!r:.200}", " "):
                grids.append(self._read(folder / name, each, arrays))
        if len({grid.shape[1:] for grid in grids}) > 1:
            raise SettingsError("the antennas' files hold grids of different widths.")
        if self.antennas not in (None, found := sum(map(len, grids))):
            raise SettingsError(f"antennas = {self.antennas}, but the slot has {found}.")
        return np.concatenate(grids)

    def _read(self, path: Path, antennas: int, arrays: ArrayFiles) -> Complex:
        """antennas: in this file, if it does not say."""
        if self.format == "rx-symbols":
            if not (self.carrier_prbs and self.antennas):
                raise SettingsError("needs carrier_prbs and antennas, which a dump does not hold")
            shape = antennas, SYMBOLS, PRB * self.carrier_prbs
            return read_raw(path, self.offset, int(np.prod(shape))).reshape(shape)
        if self.format is None and path.suffix.lower() in PACKED:
            array = arrays.read(path)
            if array.ndim > 2 or SYMBOLS in array.shape or not (self.sample_rate or self.fft):
                if self.offset:
                    raise SettingsError("holds one grid, so it cannot take an offset")
                return as_grid(array, self.carrier_prbs)
            samples = np.atleast_2d(array)
            samples = (samples.T if len(samples) > samples.shape[1] else samples)[:, self.offset :]
            if len(samples) > MOST_ANTENNAS:
                raise SettingsError(f"has the shape {array.shape}: neither a grid nor samples")
            return self._ofdm().demodulate(samples, self.slot)
        if self.format is None and (cause := _NOT_RAW.get(path.suffix.lower())):
            raise SettingsError(cause)
        ofdm = self._ofdm()
        samples = read_raw(path, self.offset * antennas, ofdm.length(self.slot) * antennas)
        return ofdm.demodulate(samples.reshape(-1, antennas).T, self.slot)

    def _ofdm(self) -> Carrier:
        rate = self.sample_rate or (self.fft or 0) * self.scs_hz
        if not (rate and self.carrier_prbs):
            raise SettingsError("is read as samples, which need sample_rate and carrier_prbs")
        if self.fft and self.fft * self.scs_hz != rate:
            raise SettingsError(f"has sample_rate = {rate:.10g}, which is not fft times scs_hz")
        return Carrier(
            scs_hz=self.scs_hz,
            carrier_prbs=self.carrier_prbs,
            sample_rate=rate,
            phase_compensation_hz=self.phase_compensation_hz,
        )


@contextmanager
def _named(where: str, joint: str = ": ") -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        raise SettingsError(f"{where}{joint}{str(error).rstrip('.')}.") from None


def _entries(path: Path) -> list[dict[str, Any]]:
    text = read_text(path, _LARGEST_FILE)
    with _named(str(path)):
        try:
            whole = json.loads(text, object_pairs_hook=_once_each)
        except SettingsError:
            raise
        except (ValueError, RecursionError) as error:
            raise SettingsError(f"it is not JSON: {error!s:.100}") from None
    if isinstance(whole, dict):
        check_format(path, whole.get("format", FORMAT), FORMAT)
    with _named(str(path)):
        if not isinstance(whole, dict) or "blocks" not in whole:
            raise SettingsError('it must be a JSON object with a list "blocks"')
        for key in whole.keys() - {"blocks", "common", "comment", "format"}:
            raise SettingsError(f'{key!r:.60} is unknown here. Keys of a grant go into "common"')
        common, blocks = whole.get("common") or {}, whole["blocks"]
        # MATLAB's jsonencode writes a list of one as its only item.
        blocks = [blocks] if isinstance(blocks, dict) else blocks
        if not (isinstance(blocks, list) and all(isinstance(x, dict) for x in [common, *blocks])):
            raise SettingsError('"common" must be an object, and "blocks" a list of objects')
        if len(blocks) > _MOST_ENTRIES:
            raise SettingsError(f"it has {len(blocks)} entries, and the most is {_MOST_ENTRIES}")
        if len(common) > 100:
            raise SettingsError('"common" has more keys than a grant')
    return [{k: v for k, v in (common | each).items() if v is not None} for each in blocks]


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise SettingsError(f"{key!r:.60} is given twice in one object")
        found[key] = value
    return found


def _parse(entry: Mapping[str, Any]) -> tuple[_StoredSlot, NrGrant]:
    grant = as_grant(entry, NOT_OF_A_GRANT)
    if missing := [key for key in ("file", "scs_hz") if key not in entry]:
        raise SettingsError(f"the entry lacks {' and '.join(missing)}.")
    own = {k: checked(k, entry[k], parse) for k, parse in _SOURCE_KEYS.items() if k in entry}
    return _StoredSlot(slot=grant.slot, **own), grant


def _slots(entries: list[tuple[_StoredSlot, NrGrant]]) -> list[list[int]]:
    """The numbers of the entries that share a slot, with each process's rounds kept in order."""
    slots: list[list[int]] = []
    of_source: dict[_StoredSlot, int] = {}
    of_process: dict[Hashable, int] = {}
    for index, (source, grant) in enumerate(entries):
        at = of_source.get(source, -1)
        if at <= of_process.get(process_of(grant), -1) or len(slots[at]) >= _MOST_IN_A_SLOT:
            at = of_source[source] = len(slots)
            slots.append([])
        slots[at].append(index)
        of_process[process_of(grant)] = at
    return slots


def decode(grants: str | Path, **settings: Any) -> list[NrResult]:
    """Decode every entry of a grants file, in order. settings: as for `SlotReceiver`."""
    path, entries, results = Path(grants), [], dict[int, NrResult]()
    receivers = {15000: SlotReceiver(15000, **settings)}  # so that bad settings are refused first
    for index, entry in enumerate(_entries(path)):
        with _named(f"{path}: blocks[{index}]"):
            entries.append(_parse(entry))
    arrays = ArrayFiles()
    for slot in _slots(entries):
        source = entries[slot[0]][0]
        if source.scs_hz not in receivers:
            receivers[source.scs_hz] = SlotReceiver(source.scs_hz, **settings)
        with _named(f"{path}: blocks{slot!s:.60}"), np.errstate(invalid="ignore", over="ignore"):
            own = [entries[index][1] for index in slot]
            found = receivers[source.scs_hz].receive(source.grid(path.parent, arrays), own)
        results.update(zip(slot, found, strict=True))
    return [results[index] for index in range(len(entries))]
