"""Slots in, transport blocks out: the users' HARQ processes, and who is detected with whom."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.coding.base import Decoder
from harqcomb.coding.ldpc.choice import check_kind
from harqcomb.coding.ldpc.nr import NrCode
from harqcomb.nr.estimator import DmrsEstimator, Measures, pilot_pattern
from harqcomb.nr.grant import MOST_PRBS, PRB, SYMBOLS, NrGrant, as_grant, size_note
from harqcomb.nr.layout import NrLayout
from harqcomb.nr.ofdm import check_slot, parse_spacing
from harqcomb.nr.process import NrProcess, NrWorkspace, TransportBlock
from harqcomb.nr.resources import ports
from harqcomb.nr.transport import NrTransport, footprint
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.settings.link import flag, keywords
from harqcomb.settings.values import checked
from harqcomb.simd import LANES, Complex, Floats, any_lane, kernel, load, splat

T = TypeVar("T")

#: The settings of a link that apply here.
SETTINGS = (
    *("combiner", "detector", "llrs", "survivors", "ordering", "chains", "sweeps", "mcmc_start"),
    *("cancel", "decoder", "iterations", "min_sum_scale"),
)
MOST_ANTENNAS, MOST_LAYERS = 32, 12
_MEMORY = 512 << 20  # bytes for LLRs, and as many for combined symbols
_MODULATIONS = {bits: name for name, bits in BITS_PER_SYMBOL.items()}
_SYMBOL_TIME = 15 / 14  # with the prefix, in units of 1 / scs_hz
_UNHEARD_DB = -13


class NrResult(NamedTuple):
    """What became of one transmission.

    round: from 1. passed_earlier: the block was already known, and was not decoded again.
    payload: None unless `passed`. snr_db: of one layer at one antenna, over noise and interference.
    delay_s: of the strongest path. cfo_hz: None with a single DM-RS symbol.
    note: anything about the grant that may explain the result.
    """

    rnti: int
    harq_process: int
    round: int
    passed: bool
    passed_earlier: bool
    payload: bytes | None
    tbs_bits: int
    code_blocks: int
    code_blocks_passed: int
    snr_db: float
    delay_s: float
    cfo_hz: float | None
    note: str


class _Recent(Generic[T]):
    """Values by key. Past a total size, the least recently stored are dropped."""

    def __init__(self, size: Callable[[T], int], limit: int) -> None:
        self._size, self._room = size, limit
        self._held: dict[Hashable, tuple[T, int]] = {}

    def get(self, key: Hashable) -> T | None:
        return self._held[key][0] if key in self._held else None

    def put(self, key: Hashable, value: T) -> T:
        size = self._size(value)
        self._room += self._held.pop(key, (None, 0))[1] - size
        self._held[key] = value, size
        while self._room < 0 and len(self._held) > 1:
            self.take(next(iter(self._held)))
        return value

    def take(self, key: Hashable) -> T | None:
        value, size = self._held.pop(key, (None, 0))
        self._room += size
        return value


def _footprint_bytes(transport: NrTransport) -> int:
    layers = transport.shape[1]
    return 20_000 + transport.vectors * layers * (64 + 8 * layers)


class _Allocation:
    """All that depends only on where some users lie, who are detected together.

    idle: a process that has nothing left to remember, and so may serve any of them next.
    """

    def __init__(
        self, transport: NrTransport, workspace: NrWorkspace, estimator: DmrsEstimator
    ) -> None:
        self.transport, self.workspace, self.estimator = transport, workspace, estimator
        self.idle: NrProcess | None = None
        self.nbytes = 3 * _footprint_bytes(transport) + estimator.nbytes


def process_of(grant: NrGrant) -> Hashable:
    return grant.direction, grant.rnti, grant.harq_process


class SlotReceiver:
    """A receiver of PUSCH and PDSCH, with a HARQ process for each user and process number.

    settings: `combiner`, `detector`, `cancel`, `decoder` and their options, as for any link.

    >>> from harqcomb import nr
    >>> grant = nr.NrGrant(rnti=17, prbs=1, mcs=0, dmrs_symbols=[2, 11],
    ...                  data_scrambling_id=0, dmrs_scrambling_id=0)
    >>> nr.SlotReceiver(scs_hz=30000).receive(nr.transmit(grant, b"5GNR"), [grant])[0].payload
    b'5GNR'
    """

    def __init__(self, scs_hz: int, **settings: Any) -> None:
        self._spacing = checked("scs_hz", scs_hz, parse_spacing)
        self._settings = _receiver_settings(settings)
        self._blocks = _Recent[TransportBlock](lambda block: 2000 + block.nbytes, _MEMORY)
        self._processes = _Recent[NrProcess](lambda each: _footprint_bytes(each.transport), _MEMORY)
        self._allocations = _Recent[_Allocation](lambda each: each.nbytes, _MEMORY // 2)
        self._work: Counter[str] = Counter()
        self._decoder_of = lru_cache(maxsize=32)(self._new_decoder)

    def _new_decoder(self, code: NrCode) -> Decoder:
        settings = self._settings
        return code.decoder(settings.decoder, settings.iterations, settings.min_sum_scale)

    def receive(
        self, grid: ArrayLike, grants: Iterable[NrGrant | Mapping[str, Any]]
    ) -> list[NrResult]:
        """Decode one slot, and give a result for each grant. A refused call changes nothing.

        grid: (antennas, 14, subcarriers) of the whole carrier, after the FFT, at any scale.
        """
        if isinstance(grants, NrGrant | Mapping):
            raise SettingsError("grants must be a list, even of one.")
        given = list(map(as_grant, grants))
        elements = _checked_grid(grid)
        blocks, groups, allocations = self._prepare(given, len(elements), elements.shape[2] // PRB)
        results = {}
        for group, allocation in zip(groups, allocations, strict=True):
            held = [blocks[i] for i in group]
            earlier = [block.payload is not None for block in held]
            measures = self._decode(elements, [given[i] for i in group], held, allocation)
            for i, measured, known in zip(group, measures, earlier, strict=True):
                self._blocks.put(process_of(given[i]), blocks[i])
                others = [grant for j, grant in enumerate(given) if j not in group]
                results[i] = self._result(given[i], blocks[i], measured, known, others)
        return [results[i] for i in range(len(given))]

    def _prepare(
        self, grants: Sequence[NrGrant], antennas: int, prbs: int
    ) -> tuple[list[TransportBlock], list[list[int]], list[_Allocation]]:
        """Each grant's block, and each group's grants and allocation. All refusals come here."""
        if len(set(map(process_of, grants))) < len(grants):
            raise SettingsError("two grants of one slot have the same rnti and harq_process.")
        blocks, groups = [self._block(grant, prbs) for grant in grants], _groups(grants)
        return blocks, groups, [self._allocation([grants[i] for i in g], antennas) for g in groups]

    def _guess(self, grant: NrGrant) -> bytes:
        """The decoder's decisions on the block of a grant that was just received."""
        block = self._blocks.get(process_of(grant))
        return block.guess() if block else bytes(grant.payload_bits // 8)

    def _block(self, grant: NrGrant, prbs: int) -> TransportBlock:
        """The transport block that a grant starts or goes on with."""
        check_slot(grant.slot, self._spacing)
        if grant.prb_start + grant.prbs > prbs:
            raise SettingsError(
                f"prb_start = {grant.prb_start} and prbs = {grant.prbs} run past the carrier's "
                f"{prbs} resource blocks."
            )
        block = None if grant.new else self._blocks.get(process_of(grant))
        if block is None:
            block = TransportBlock(grant)
        elif grant.tbs_bits not in (None, block.blocks.size):
            raise SettingsError(
                f"tbs_bits = {grant.tbs_bits}, but rnti {grant.rnti} has a block of "
                f"{block.blocks.size} bits in harq_process {grant.harq_process}. If this is "
                'another, say "new": true.'
            )
        NrLayout.check(grant, block.blocks)
        return block

    def _allocation(self, grants: Sequence[NrGrant], antennas: int) -> _Allocation:
        key = antennas, *map(footprint, grants), *map(pilot_pattern, grants)
        if found := self._allocations.get(key):
            return self._allocations.put(key, found)
        layers = sum(grant.layers for grant in grants)
        settings = replace(
            self._settings,
            antennas=f"{layers}x{layers}",
            modulation=_MODULATIONS[max(grant.bits_per_symbol for grant in grants)],
            cancel=self._settings.cancel if len(grants) > 1 else "none",
        )
        transport = NrTransport(settings, grants)
        workspace = NrWorkspace(transport, self._decoder_of, self._work)
        _ = workspace.detector  # which refuses a search that is too large
        estimator = DmrsEstimator(grants, transport, antennas)
        return self._allocations.put(key, _Allocation(transport, workspace, estimator))

    def _decode(
        self,
        grid: Complex,
        grants: Sequence[NrGrant],
        blocks: Sequence[TransportBlock],
        allocation: _Allocation,
    ) -> list[Measures]:
        observation, measures = allocation.estimator.estimate(grid, grants)
        for block in blocks:
            block.rounds += 1
        # A user alone has a process for each version, so that 0, 2, 0 combines both 0 as symbols.
        version = grants[0].rv if len(grants) == 1 else None
        key = version, *map(process_of, grants), *map(footprint, grants)
        process = self._processes.take(key)
        if process is None:
            process, allocation.idle = allocation.idle or NrProcess(allocation.transport), None
        process.receive(grants, blocks, observation, allocation.workspace)
        if all(block.payload is not None for block in blocks):
            allocation.idle = process
        else:
            self._processes.put(key, process)
        return measures

    def _result(
        self,
        grant: NrGrant,
        block: TransportBlock,
        measured: Measures,
        known: bool,
        others: Sequence[NrGrant],
    ) -> NrResult:
        snr_db = 10 * math.log10(max(measured.snr, 1e-5))
        notes = ["The block had passed in an earlier round."] if known else []
        if block.payload is None:
            notes = [size_note(block.first), *(_clash(grant, other) for other in others)]
            if snr_db < _UNHEARD_DB:
                notes.append("No DM-RS was heard: check slot, the allocation and the DM-RS keys.")
        offset = measured.offset * self._spacing / _SYMBOL_TIME
        return NrResult(
            grant.rnti,
            grant.harq_process,
            block.rounds,
            block.payload is not None,
            known,
            block.payload,
            block.blocks.size,
            block.blocks.count,
            int(np.count_nonzero(block.passed)),
            snr_db,
            measured.delay / self._spacing,
            offset if len(grant.dmrs_symbols) > 1 else None,
            " ".join(filter(None, notes)),
        )


def _receiver_settings(given: Mapping[str, Any]) -> Settings:
    named = keywords(given)
    if foreign := [flag(name) for name in named if name not in SETTINGS]:
        raise SettingsError(f"{foreign[0]} does not apply to NR, where grants describe the link.")
    bare: dict[str, Any] = {"waveform": "none", "bundling": True, "cancel": "crc"}
    settings = Settings(**bare | named)
    if settings.cancel not in ("auto", "none", "decoded", "crc"):
        raise SettingsError(f"NR takes cancel = none, decoded or crc, not {settings.cancel}.")
    if settings.combiner == "stacked":
        raise SettingsError("NR has no combiner = stacked. kalman and qr give the same estimates.")
    check_kind(settings.decoder)
    return replace(settings, bundling=False, cancel=settings.cancel.replace("auto", "crc"))


@kernel
def _is_bounded(parts: Floats) -> bool:
    beyond = splat(0, np.float32, LANES) > 0
    for chunk in range(0, len(parts), LANES):
        beyond |= ~(abs(load(parts, min(chunk, len(parts) - LANES))) < 1e18)
    return not any_lane(beyond)


def _checked_grid(given: ArrayLike) -> Complex:
    grid = np.asarray(given)
    if grid.dtype.kind != "c":
        raise SettingsError(f"the grid must be complex, not {grid.dtype}.")
    grid = grid[None] if grid.ndim == 2 else grid
    if grid.ndim != 3 or grid.shape[1] != SYMBOLS or grid.shape[2] % PRB or not grid.size:
        raise SettingsError(
            f"the grid must be (antennas, {SYMBOLS} symbols, {PRB} subcarriers for each resource "
            f"block), not {np.shape(given)}."
        )
    if len(grid) > MOST_ANTENNAS or grid.shape[2] > PRB * MOST_PRBS:
        raise SettingsError(
            f"a grid of {grid.shape} is past the limits of {MOST_ANTENNAS} antennas and "
            f"{MOST_PRBS} resource blocks."
        )
    flags = grid.flags
    if grid.dtype != np.complex64 or not (flags.c_contiguous and flags.writeable and flags.aligned):
        with np.errstate(over="ignore", invalid="ignore"):
            grid = np.array(grid, np.complex64, order="C")
    if not _is_bounded(grid.reshape(-1).view(np.float32)):
        raise SettingsError("the grid holds values that are not finite, or are above 1e18.")
    return grid


def _overlap(one: NrGrant, other: NrGrant) -> bool:
    return (
        one.prb_start < other.prb_start + other.prbs
        and other.prb_start < one.prb_start + one.prbs
        and one.start_symbol < other.start_symbol + other.symbols
        and other.start_symbol < one.start_symbol + one.symbols
    )


def _obstacle(one: NrGrant, other: NrGrant) -> str:
    """Why two users' channels cannot be estimated together, if so."""
    names = ["slot", "dmrs_type", "dmrs_symbols", "cdm_groups_without_data"]
    if _overlap(one, other):
        if set(one.dmrs_ports) & set(other.dmrs_ports):
            return "the same DM-RS port"
        if {port.group for port in ports(one)} & {port.group for port in ports(other)}:
            names += ["dmrs_scrambling_id", "n_scid", "dmrs_reference_prb"]
    return next((f"another {n}" for n in names if getattr(one, n) != getattr(other, n)), "")


def _clash(grant: NrGrant, other: NrGrant) -> str:
    if not _overlap(grant, other):
        return ""
    cause = _obstacle(grant, other) or "partners that do not fit this one"
    return f"rnti {other.rnti} overlaps it with {cause}, and so counts as interference."


def _groups(grants: Sequence[NrGrant]) -> list[list[int]]:
    """The numbers of the grants that are detected together, in an order that lasts over rounds."""
    groups: list[list[int]] = []
    for i, grant in enumerate(grants):
        joined = [i]
        for group in [g for g in groups if any(_overlap(grant, grants[j]) for j in g)]:
            fits = sum(grants[j].layers for j in group + joined) <= MOST_LAYERS
            if fits and not any(_obstacle(grants[j], grants[k]) for j in group for k in joined):
                groups.remove(group)
                joined += group
        groups.append(sorted(joined, key=lambda j: (grants[j].rnti, grants[j].harq_process)))
    return groups
