"""Small files that cfswarm keeps for itself under the user's home."""

import os
import tempfile
from pathlib import Path

_USUAL_HOMES = {"cache": ".cache", "config": ".config", "state": ".local/state"}


def user_file(kind: str, name: str) -> Path:
    """The path of a `cache`, `config` or `state` file, by the XDG convention."""
    home = os.environ.get(f"XDG_{kind.upper()}_HOME") or Path.home() / _USUAL_HOMES[kind]
    return Path(home, "cfswarm", name)


def replace_text(path: Path, text: str) -> None:
    """Atomic, so that other flights see the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        draft.write_text(text)
        draft.replace(path)
