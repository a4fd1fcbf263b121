"""Where the shipped missions and airframes are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]


def shipped_folder(name: str) -> Path:
    """`missions` or `firmware_params`: inside an installed wheel, or at the top of a checkout."""
    installed = _PACKAGE / "shipped" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def shipped_files() -> dict[Path, bytes]:
    """What `cfswarm init` copies, by relative path."""
    return {
        name / file.relative_to(shipped_folder(name)): file.read_bytes()
        for name in ("missions", "firmware_params")
        for file in sorted(shipped_folder(name).rglob("*"))
        if file.suffix in (".yaml", ".csv")
    }
