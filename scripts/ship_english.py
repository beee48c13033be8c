#!/usr/bin/env python3
"""Make the final bundle of recipes/english the one that the name `english` stands for, in this checkout.

usage: ship_english.py WORK/final
"""

import sys
from pathlib import Path

from asrkit.inference.english import SHIPPED, ship
from asrkit.runtime.resources import resource

if __name__ == "__main__":
    ship(Path(sys.argv[1]), resource(SHIPPED))
    size = sum(file.stat().st_size for file in resource(SHIPPED).rglob("*.gz"))
    print(f"{resource(SHIPPED)}: {size / 1e6:.1f} MB")
