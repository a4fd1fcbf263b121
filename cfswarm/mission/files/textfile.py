"""Reads a user's text file, however it was saved, and writes one without overwriting any."""

import codecs
import os
import re
import warnings
from pathlib import Path

from cfswarm.core.errors import InputError, InputWarning

MEGABYTE = 1_000_000

_MARKS = (  # UTF-32 comes first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PUNCTUATION = "\u00a0\u201c\u201d\u201e\u2018\u2019"  # the same in every Windows code page


def read_bytes(path: Path | str, max_bytes: int = MEGABYTE) -> bytes:
    path = Path(path)
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        raise InputError(f"{path}: this is a folder, not a file")
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)  # a pipe states no size
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / MEGABYTE:g} MB")
    return raw


def encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 with no mark: mostly ASCII, so every other byte is zero.
    head = raw[:2000]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    for encoding in ("utf-8", "cp1252", "cp932", "gb18030"):
        try:
            raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "cp437"  # has a character for every byte


def read_text(path: Path | str, max_bytes: int = MEGABYTE) -> str:
    """UTF-8, UTF-16, UTF-32 or a Windows code page, with every line end turned into `\\n`."""
    return decoded(read_bytes(path, max_bytes), path)


def decoded(raw: bytes, path: Path | str) -> str:
    """As `read_text`. `path` is for messages."""
    encoding = encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{path}: not a text file, or damaged {encoding} text") from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    # Old Windows tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def warn_of_guess(raw: bytes, text: str, path: Path | str) -> None:
    """Nothing in a file says which code page it is in, so names beyond ASCII may be garbled."""
    if (encoding := encoding_of(raw)).startswith("utf"):
        return
    for number, line in enumerate(text.split("\n"), 1):
        content = re.sub(r"(^|\s)#.*", "", line).strip()
        if any(ord(c) > 127 and c not in _PUNCTUATION for c in content):
            message = (
                f"{path}:{number}: this file is not in UTF-8. Its code page was guessed to be "
                f"{encoding}, which gives {content[:60]!r}; if that is wrong, save it as UTF-8"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
            return


def write_new(path: Path, content: bytes) -> bool:
    """Creates the file and its folders. False, and nothing done, if something has that name."""
    created = False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            created = True
            file.write(content)
    except OSError as error:
        if created:
            path.unlink()  # half a file would be kept as the user's own next time
        elif isinstance(error, FileExistsError) and path.parent.is_dir():
            return False
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return True
