"""Check that a folder holds every file of the registry, and that each data set has a card.

Usage: python datasets/check_registry.py [FOLDER] [--download]
"""

import argparse
import sys
from pathlib import Path

from mne_adaptive.datasets._fetch import data_folder, fetch, registry

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", help="by default, the package's data folder")
parser.add_argument("--download", action="store_true", help="fetch what is missing or damaged")
arguments = parser.parse_args()

problems = []
for name, entry in registry().items():
    if not entry.url and not (data_folder(arguments.folder) / name).exists():
        continue  # it cannot be fetched
    try:
        size = fetch(name, arguments.folder, arguments.download).stat().st_size
        if size != entry.size:
            problems.append(f"{name} has {size} bytes, but the registry says {entry.size}.")
    except OSError as error:
        problems.append(str(error))
for data_set in sorted({name.split("/")[0] for name in registry()}):
    if not Path(__file__).with_name(f"{data_set}.md").is_file():
        problems.append(f"{data_set} has no card. Write datasets/{data_set}.md.")
print("\n".join(problems) or "All files match the registry.")
sys.exit(bool(problems))
