"""Print the tables of the performance page. Name sections to run only those."""

import platform
import sys

import numpy as np
import scipy

from . import coverage, peers, speed

SECTIONS = {
    "speed": speed.ratios,
    "long": speed.long_run,
    "peers": peers.efficiency,
    "fft": peers.fft,
    "coverage": coverage.intervals,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"There is no section {min(unknown)}. Choose from: {', '.join(SECTIONS)}.")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}\n\n{SECTIONS[name]()}", flush=True)
