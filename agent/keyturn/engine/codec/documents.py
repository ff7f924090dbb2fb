"""Files of XML or JSON that hold data, as people and other programs save them."""

import re
from pathlib import Path

from lxml import etree

from keyturn.engine.codec.xml_reader import parse_xml
from keyturn_common.files import MIB, decode, read_bytes

LARGEST = 256 * MIB
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*\?>")


def read_document(file: Path) -> bytes:
    """Return a file in UTF-8, unless it declares another encoding. Raises UnreadableFile."""
    content = read_bytes(file, LARGEST)
    if _DECLARATION.match(content):
        return content
    return _DECLARATION.sub(b"", decode(content, file).encode(), count=1)


def parse_side_by_side(document: bytes) -> etree._Element:
    """Return a parent for the top-level elements, of which XML itself allows only one."""
    end = match.end() if (match := _DECLARATION.match(document)) else 0
    if document[end:].lstrip().startswith(b"<!DOCTYPE"):  # Which the parser refuses by name.
        return parse_xml(document)
    return parse_xml(b"%b<file>%b</file>" % (document[:end], document[end:]))
