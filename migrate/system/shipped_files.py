"""Locates the built-in mappings and the samples: inside the package when installed, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# An editable install runs the checkout's code, which has no _shipped folder.
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

MAPPINGS = _ROOT / "mappings"
SAMPLES = _ROOT / "samples"
