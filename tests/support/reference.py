"""Where the real data is."""

import os
from pathlib import Path

REFERENCE = Path(os.environ.get("SUNHERD_REFERENCE_DATA") or Path(__file__).parents[2] / ".." / "shared").resolve()
