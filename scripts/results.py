#!/usr/bin/env python3
"""Measure what the manual reports, and write its tables and plots. `make results` runs this.

Each experiment leaves its figures in docs/results/NAME.json. One that today's code has already measured is not run
again, and an interrupted one goes on from its last finished step. With no TABLE, all are made.
"""

import argparse
import inspect
import json
import platform
import re
import subprocess
import sys
import textwrap
from datetime import date
from pathlib import Path

import results_accuracy
import results_speed
from measuring import Results
from results_experiments import EXPERIMENTS, ROOT, Lab
from results_markdown import Table

from asrkit.runtime.artifacts import digest_of, file_digest
from asrkit.runtime.executor import available_cores
from asrkit.runtime.staging import write_file

FIGURES = ROOT / "docs/results"
PAGES = (ROOT / "README.md", ROOT / "docs/results.md")
TABLES = {table.name: table for table in (*results_accuracy.TABLES, *results_speed.TABLES)}
_PRODUCT = ("asrkit", "conf", "models", "recipes")
_WIDTH = 120


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", "-C", ROOT, *arguments], text=True).strip()


def product_digest() -> str:
    """Identifies all that decides a figure, but for the scripts that measure it."""
    return digest_of({name: file_digest(ROOT / name) for name in git("ls-files", *_PRODUCT).splitlines()})[:12]


def machine() -> str:
    described = Path("/proc/cpuinfo")
    text = described.read_text() if described.exists() else ""
    facts = dict(re.findall(r"(?m)^(model name|cpu MHz)\s*: (.*)$", text))
    speed = f" at {float(facts['cpu MHz']) / 1000:.1f} GHz" if "cpu MHz" in facts else ""
    cores = "one core" if available_cores() == 1 else f"{available_cores()} cores"
    return f"{cores} of {facts.get('model name', platform.machine())}{speed}"


def stored(experiment: str) -> Results | None:
    path = FIGURES / f"{experiment}.json"
    return json.loads(path.read_text()) if path.exists() else None


def measure(experiments: list[str], corpora: Path, work: Path) -> None:
    if git("status", "--porcelain", *_PRODUCT):
        sys.exit("error: a published figure must come from committed code. Commit your changes first.")
    product = product_digest()
    lab = Lab(corpora.resolve(), work.resolve() / product)
    for name in experiments:
        if (stored(name) or {}).get("product") == product:
            continue
        print(f"== {name}", file=sys.stderr)
        record = {"commit": git("rev-parse", "--short", "HEAD"), "product": product, "machine": machine()}
        record |= {"date": date.today().isoformat(), "figures": EXPERIMENTS[name](lab)}
        if product_digest() != product:
            sys.exit(f"error: the code changed while {name} ran. Commit the change, and run this again.")
        write_file(FIGURES / f"{name}.json", json.dumps(record, indent=1) + "\n")


def origins(records: list[Results]) -> str:
    """Each machine, after the commits that ran on it."""
    described = []
    for name in dict.fromkeys(record["machine"] for record in records):
        commits = dict.fromkeys(record["commit"] for record in records if record["machine"] == name)
        described.append(f"{'commit' if len(commits) == 1 else 'commits'} {', '.join(commits)}, on {name}")
    return "; ".join(described)


def rendered(table: Table) -> str | None:
    """The table, its method and where it was measured. None until all its experiments have run."""
    records = [record for name in table.experiments if (record := stored(name))]
    if len(records) < len(table.experiments):
        return None
    parts = [table.draw(*(record["figures"] for record in records))]
    if method := inspect.getdoc(table.draw):
        origin = f"`make results TABLES={table.name}`; measured at {origins(records)}."
        parts += [method, textwrap.fill(origin, _WIDTH, break_on_hyphens=False)]
    return "\n\n".join(parts)


def with_tables(page: str) -> str:
    """The page, with the text between each <!-- table NAME --> and <!-- end --> made afresh."""

    def replacement(found: re.Match) -> str:
        text = rendered(TABLES[found[1]])
        return f"<!-- table {found[1]} -->\n\n{text}\n\n<!-- end -->" if text else found[0]

    return re.sub(r"(?s)<!-- table (\S+) -->.*?<!-- end -->", replacement, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Tables: {', '.join(TABLES)}.")
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    parser.add_argument("--corpora", type=Path, help="the folder of corpora. Without it, nothing is measured")
    parser.add_argument("--work", type=Path, default=Path("work/results"))
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]}. Choose from: {', '.join(TABLES)}.")
    tables = [TABLES[name] for name in arguments.tables or TABLES]
    if arguments.corpora:
        needed = {name for table in tables for name in table.experiments}
        measure([name for name in EXPERIMENTS if name in needed], arguments.corpora, arguments.work)
    for table in tables:
        if table.plot and (record := stored(table.experiments[0])):
            table.plot(record["figures"], ROOT / f"docs/images/{table.name}.png")
    for page in PAGES:
        write_file(page, with_tables(page.read_text()))


if __name__ == "__main__":
    main()
