"""Sets up the notebooks' kernels when it is imported, for the build and for pytest alike."""

import importlib
import os
import sys
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]

# The pages are computed by this checkout's dqaem, even if another copy is installed.
sys.path.insert(0, str(TOP))
paths = [str(TOP), os.environ.get("PYTHONPATH")]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("kernel_startup.py"))

# With one thread each, kernels share the cores well, and no sum's order depends on their number.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"  # on macOS

# A kernel shows its figures only if it is left to choose matplotlib's back end.
os.environ.pop("MPLBACKEND", None)

# Build matplotlib's font cache now. A kernel that had to would say so in its page.
importlib.import_module("matplotlib.font_manager")
