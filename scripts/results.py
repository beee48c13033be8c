#!/usr/bin/env python3
"""Measure what the manual reports, and write its tables. `make results` runs this.

Each experiment leaves its figures in docs/results/figures/NAME.json. One that today's code has already measured is not
run again, and nor is CMU Sphinx while its figures are there. With no TABLE, all are made.
"""

import argparse
import inspect
import json
import platform
import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import tables
from experiments import EXPERIMENTS, Lab
from measuring import ROOT, Results

from asrkit.runtime.artifacts import digest_of
from asrkit.runtime.executor import available_cores
from asrkit.runtime.staging import write_file

FIGURES = ROOT / "docs/results/figures"
PAGES = (ROOT / "README.md", *sorted(ROOT.glob("docs/results/*.md")))
TABLES = {
    name.replace("_", "-"): function
    for name, function in inspect.getmembers(tables, inspect.isfunction)
    if function.__module__ == tables.__name__ and not name.startswith("_")
}
_PRODUCT = ("asrkit", "conf", "models", "recipes")


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", "-C", ROOT, *arguments], text=True).strip()


def product_digest() -> str:
    """Identifies all that decides a figure, but for the scripts that measure it."""
    if git("status", "--porcelain", *_PRODUCT):
        sys.exit("error: a published figure must come from committed code. Commit your changes, and run this again.")
    return digest_of(git("ls-tree", "HEAD", *_PRODUCT))[:12]


def machine() -> str:
    described = Path("/proc/cpuinfo")
    text = described.read_text() if described.exists() else ""
    facts = dict(re.findall(r"(?m)^(model name|cpu MHz)\s*: (.*)$", text))
    speed = f" at {float(facts['cpu MHz']) / 1000:.1f} GHz" if "cpu MHz" in facts else ""
    cores = "one core" if available_cores() == 1 else f"{available_cores()} cores"
    return f"{cores} of {facts.get('model name', platform.machine())}{speed}"


def stored(experiment: str) -> Results:
    path = FIGURES / f"{experiment}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def measure(experiments: list[str], corpora: Path, work: Path) -> None:
    product = product_digest()
    lab = Lab(corpora.resolve(), work.resolve() / product)
    for name in experiments:
        if stored(name).get("product") == product or (name.endswith("-sphinx") and stored(name)):
            continue
        print(f"== {name}", file=sys.stderr)
        record = {"commit": git("rev-parse", "--short", "HEAD"), "product": product, "machine": machine()}
        record |= {"date": date.today().isoformat(), "figures": EXPERIMENTS[name](lab)}
        if product_digest() != product:
            sys.exit(f"error: the code changed while {name} ran. Run this again.")
        write_file(FIGURES / f"{name}.json", json.dumps(record, indent=1) + "\n")


def experiments_of(table: str) -> list[str]:
    return [name.replace("_", "-") for name in inspect.signature(TABLES[table]).parameters]


def stamp(table: str) -> str:
    """The command that makes a table, and where its figures came from. Only our own runs have a commit."""
    records = [stored(name) for name in experiments_of(table) if not name.endswith("-sphinx")]
    commits, machines = (" and ".join(dict.fromkeys(one[key] for one in records)) for key in ("commit", "machine"))
    return f"Command: `make results TABLES={table}`. Commit {commits}, on {machines}."


def with_tables(page: str) -> str:
    """The page, with each <!-- table NAME --> made afresh up to its <!-- end -->, if its experiments have all run."""

    def replacement(found: re.Match) -> str:
        table = found[1]
        records = list(map(stored, experiments_of(table)))
        if not all(records):
            return found[0]
        text = TABLES[table](*(record["figures"] for record in records))
        if not table.startswith("readme"):
            text += f"\n\n{stamp(table)}"
        return f"<!-- table {table} -->\n\n{text}\n\n<!-- end -->"

    return re.sub(r"(?s)<!-- table (\S+) -->.*?<!-- end -->", replacement, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Tables: {', '.join(TABLES)}.")
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    parser.add_argument("--corpora", type=Path, help="the folder of corpora. Without it, nothing is measured")
    parser.add_argument("--work", type=Path, default=Path("work/results"))
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]}. Choose from: {', '.join(TABLES)}.")
    if arguments.corpora:
        needed = [name for table in arguments.tables or TABLES for name in experiments_of(table)]
        measure(needed, arguments.corpora, arguments.work)
    for page in PAGES:
        write_file(page, with_tables(page.read_text()))


if __name__ == "__main__":
    main()
