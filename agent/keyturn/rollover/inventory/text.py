"""Text files as editors on any system save them."""

import codecs
from pathlib import Path

from keyturn.rollover.errors import FleetError

_LARGEST = 64 << 20


def decode(content: bytes, name: str) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise FleetError(f"{name}, line {line}: the text is not UTF-8. Save it as that.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            content = stream.read(_LARGEST + 1)
    except OSError as error:
        raise FleetError(f"cannot read {file}: {error.strerror}.") from None
    if len(content) > _LARGEST:
        raise FleetError(f"{file} is larger than {_LARGEST >> 20} MiB.")
    return decode(content, str(file))
