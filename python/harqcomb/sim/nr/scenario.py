"""What the settings of a link mean for NR: its users, their grants and the order of versions."""

from dataclasses import fields, replace
from typing import Any

from harqcomb.nr.grant import PRB, as_grant
from harqcomb.nr.ofdm import parse_spacing
from harqcomb.nr.receiver import MOST_ANTENNAS, MOST_LAYERS, SETTINGS, SlotReceiver
from harqcomb.nr.resources import data_elements
from harqcomb.nr.segmentation import segmentation
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.channel_names import has_profile
from harqcomb.settings.grants import grant_keys
from harqcomb.settings.link import flag
from harqcomb.settings.values import checked, integer, listed

_APPLYING = (
    *SETTINGS,
    *("waveform", "grant", "antennas", "arq", "rounds", "processes", "retransmit", "restart"),
    *("channel", "snr", "doppler", "k_factor", "tx_correlation", "rx_correlation", "seed"),
)
_VERSIONS = {"chase": (0,), "full-ir": (0, 2, 3, 1)}
_DEFAULTS = {"prbs": 106, "dmrs_symbols": (2, 11), "data_scrambling_id": 0, "dmrs_scrambling_id": 0}
_DEFAULT_MCS, _DEFAULT_SPACING = 16, 30000
_CHOSEN_BY_SIM = "rnti", "layers", "harq_process", "new"


class Scenario:
    """Users on the same resource blocks, one for each packet that `arq` sends at a time.

    grants: for each user, that of each round. prbs: of the carrier. uses: resource elements.
    """

    def __init__(self, settings: Settings) -> None:
        _check(settings)
        self.settings = settings
        try:
            self._read_grant(grant_keys(settings.grant))
        except SettingsError as error:
            raise SettingsError(f"grant: {error}") from None
        self.first = first = self.grants[0][0]
        self.prbs, self.uses = first.prb_start + first.prbs, PRB * first.prbs * first.symbols

    def _read_grant(self, written: dict[str, str]) -> None:
        settings, layers = self.settings, self.settings.layers_per_packet
        keys: dict[str, Any] = {k: v.split(",") if "," in v else v for k, v in written.items()}
        for key in keys.keys() & set(_CHOSEN_BY_SIM):
            raise SettingsError(f"sim chooses {key}. antennas and arq give the users and layers.")
        self.scs_hz = checked("scs_hz", keys.pop("scs_hz", _DEFAULT_SPACING), parse_spacing)
        order = keys.pop("rv", _VERSIONS[settings.retransmit])
        versions = checked("rv", order, listed(integer(0, 3))) or (0,)
        ports = checked("dmrs_ports", keys.pop("dmrs_ports", ()), listed(integer(0, 1011)))
        ports = tuple(port % 1000 for port in ports or range(settings.tx))
        if not len(ports) == len(set(ports)) == settings.tx:
            raise SettingsError(f"dmrs_ports must list {settings.tx} ports, one for each layer.")
        usual = {} if keys.keys() & {"bits_per_symbol", "rate_x1024"} else {"mcs": _DEFAULT_MCS}
        self.grants = []
        for user in range(settings.streams):
            own = {
                "rnti": 1 + user,
                "layers": layers,
                "dmrs_ports": ports[user * layers :][:layers],
            }
            grant = as_grant(_DEFAULTS | usual | keys | own, ["scs_hz"])
            segmentation(grant)  # which refuses a size that cannot be
            self.grants.append(
                [
                    replace(grant, rv=versions[round % len(versions)], new=not round)
                    for round in range(settings.rounds)
                ]
            )

    @property
    def code_rate(self) -> float:
        """Message bits, with their CRCs, for each bit sent in one round."""
        first, blocks = self.first, segmentation(self.first)
        symbols = int(data_elements(first, self.prbs).sum()) * first.layers
        return blocks.count * blocks.code.k / (symbols * first.bits_per_symbol)

    def receiver(self) -> SlotReceiver:
        return SlotReceiver(
            self.scs_hz, **{name: getattr(self.settings, name) for name in SETTINGS}
        )


def _check(settings: Settings) -> None:
    plain = [Settings.from_mapping({"waveform": "nr"}, simulation=each) for each in (False, True)]
    for name in (each.name for each in fields(Settings) if each.name not in _APPLYING):
        if all(getattr(settings, name) != getattr(each, name) for each in plain):
            hint = " Give its mcs in grant." if name in ("modulation", "code", "coded_bits") else ""
            raise SettingsError(f"{flag(name)} does not apply to waveform = nr.{hint}")
    if settings.retransmit not in _VERSIONS:
        raise SettingsError(
            "waveform = nr takes retransmit = chase, which repeats version 0, or full-ir for "
            "versions 0, 2, 3, 1. Give another order as rv in grant."
        )
    if settings.channel != "awgn" and not has_profile(settings.channel):
        raise SettingsError("waveform = nr needs channel = awgn, or a delay profile such as tdl-c.")
    if settings.layers_per_packet > 4:
        raise SettingsError(f"a user of NR has up to 4 layers, not {settings.layers_per_packet}.")
    if settings.tx > MOST_LAYERS or settings.rx > MOST_ANTENNAS:
        raise SettingsError(
            f"antennas = {settings.antennas} is past NR's {MOST_LAYERS}x{MOST_ANTENNAS}."
        )
