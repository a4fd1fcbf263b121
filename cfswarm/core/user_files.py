"""Small files that cfswarm keeps for itself under the user's home."""

import tempfile
from pathlib import Path


def replace_text(path: Path, text: str) -> None:
    """Atomic, so that other flights see the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        draft.write_text(text)
        draft.replace(path)
