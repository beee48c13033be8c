#!/usr/bin/env python3
"""Make the final bundle of recipes/english the one that the name `english` stands for, in this checkout.

usage: ship_english.py WORK/final
"""

import sys
from pathlib import Path

from asrkit.inference.english import ARCHIVE, write_archive
from asrkit.runtime.resources import resource

if __name__ == "__main__":
    write_archive(Path(sys.argv[1]), resource(ARCHIVE))
    print(f"{resource(ARCHIVE)}: {resource(ARCHIVE).stat().st_size / 1e6:.1f} MB")
