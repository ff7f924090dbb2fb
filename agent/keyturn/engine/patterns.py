"""XML Schema regular expressions, which YANG's pattern statement and re-match() use."""

import re
import threading
from collections.abc import Callable
from functools import lru_cache

from lxml import etree

Matcher = Callable[[str], object]

# Python's `re` has no match for categories, name classes or class subtraction, and reads \w,
# \s and doubled set operators differently.
_BEYOND_RE = re.compile(r"\\[pPiIcCwWsS]|-\[|&&|\|\||~~|--|\(\?")
_PIECE = re.compile(r"\\.|\[(?:\\.|[^\]\\])*\]|.", re.DOTALL)
_REWRITES = {"^": r"\^", "$": r"\$", ".": r"[^\n\r]", "(": "(?:"}


@lru_cache(maxsize=256)
def compile_pattern(pattern: str) -> Matcher:
    """Return a function that is truthy for whole matches. Raises ValueError."""
    if _BEYOND_RE.search(pattern):
        return compile_with_libxml2(pattern)
    try:
        return re.compile("".join(_REWRITES.get(p, p) for p in _PIECE.findall(pattern))).fullmatch
    except re.error:
        return compile_with_libxml2(pattern)


@lru_cache(maxsize=256)
def compile_with_libxml2(pattern: str) -> Matcher:
    """Like `compile_pattern` but slower, on a matcher that gives up on runaway backtracking."""
    document = etree.fromstring(
        '<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="v"><simpleType>'
        '<restriction base="string"><pattern/></restriction></simpleType></element></schema>'
    )
    try:
        document[0][0][0][0].set("value", pattern)
        validator = etree.XMLSchema(document)
    except (etree.LxmlError, ValueError):
        raise ValueError("it is not an XML Schema regular expression") from None
    lock = threading.Lock()

    def matches(text: str) -> bool:
        element = etree.Element("v")
        element.text = text
        with lock:
            try:
                return validator.validate(element)
            except etree.XMLSchemaValidateError:
                return False

    return matches
