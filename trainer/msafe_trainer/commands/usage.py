"""Say how a hand was used, day by day, from the record of `msafe wear` or `msafe run --usage`."""

import argparse
import json
from pathlib import Path

from msafe_protocol.atomic import write_atomically
from msafe_runtime.usage.days import read_record
from msafe_trainer.commands.outputs import check_output, check_replaceable, warn
from msafe_trainer.report.usage import render_usage, usage_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the record's folder")
    add("--json", action="store_true", help="print every figure and event as JSON")
    add("--report", type=Path, metavar="FILE.html", help="also write one page with plots")


def run(arguments: argparse.Namespace) -> int:
    if report := arguments.report:
        check_output(report, [])
        check_replaceable(report, "an HTML page", rb"(?i)\s*<!doctype html")
    record = read_record(arguments.folder)
    if record.damaged:
        warn([f"damaged lines were passed over: {record.damaged}, each for up to a minute of use"])
    if report:
        write_atomically(report, render_usage(record).encode())
    print(json.dumps(record.to_json()) if arguments.json else usage_text(record))
    return 0
