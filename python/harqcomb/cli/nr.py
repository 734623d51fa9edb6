"""`harqcomb nr`."""

import argparse
from dataclasses import fields

from harqcomb import nr
from harqcomb.cli.options import add_settings, given_settings, print_json
from harqcomb.nr.capture import FORMAT
from harqcomb.nr.receiver import SETTINGS
from harqcomb.settings import Settings

_HEADING = "entry   rnti  process  round     bits  code blocks  SNR dB  delay us  CFO Hz  CRC"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["decode"], help="decode PUSCH and PDSCH transmissions")
    parser.add_argument("grants", metavar="GRANTS", help="JSON file of grants: see docs/nr.md")
    add_settings(parser, skip=[each.name for each in fields(Settings) if each.name not in SETTINGS])


def run(args: argparse.Namespace) -> int:
    results = nr.decode(args.grants, **given_settings(args))
    if args.json:
        blocks = [
            each._asdict() | {"payload": each.payload and each.payload.hex()} for each in results
        ]
        print_json({"format": FORMAT, "blocks": blocks})
        return 0
    print(_HEADING)
    for index, each in enumerate(results):
        passed = f"{each.code_blocks_passed}/{each.code_blocks}"
        offset = "" if each.cfo_hz is None else round(each.cfo_hz)
        print(
            f"{index:5}  {each.rnti:5}  {each.harq_process:7}  {each.round:5}  {each.tbs_bits:7}  "
            f"{passed:>11}  {each.snr_db:6.1f}  {each.delay_s * 1e6:8.2f}  {offset:>6}  "
            f"{'passed' if each.passed else 'failed'}  {each.note}".rstrip()
        )
    print(f"{sum(each.passed for each in results)} of {len(results)} passed. --json has payloads.")
    return 0
