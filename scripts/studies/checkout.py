"""Makes the checkout importable as `forestkriging`, whatever its folder is called."""

import importlib.util
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The benchmark can time another checkout with these scripts.
PLUGIN = Path(os.environ.get("FORESTKRIGING_CHECKOUT", ROOT))

if "forestkriging" not in sys.modules:
    _spec = importlib.util.spec_from_file_location("forestkriging", PLUGIN / "__init__.py")
    sys.modules["forestkriging"] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules["forestkriging"])
