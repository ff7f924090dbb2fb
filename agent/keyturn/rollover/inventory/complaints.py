"""Puts Ansible's warnings and errors into words of our own, since its own quote passwords."""

import json
import re
from itertools import islice
from pathlib import Path

_MESSAGE = re.compile(r"^\[([A-Z ]+)\]: ", re.MULTILINE)
_PLACE = re.compile(r"^Origin: (/.*?):(\d+)(?::(\d+))?$", re.MULTILINE)
#: Of a mistake in an INI file Ansible tells no line, but quotes it.
_QUOTED = re.compile(
    r"Error parsing host definition '(.*)': |Expected .*, got: (.*)|Section (\[.*\]) "
    r"|Invalid section entry: '(.*)'\. "
)
#: These leave no doubt about which hosts are meant.
_HARMLESS = re.compile(
    "Invalid characters were found in group|both group and host with same name|reserved name"
    "|does not support Ansible version|Skipping empty key"
)
_CAUSES = {
    r"match supplied host pattern, ignoring: (.*)": "there is no host or group '{}'",
    r"No hosts matched the subscripted pattern (.*)": "there is no host {}",
    r"Invalid host list pattern": "the pattern is not a valid regular expression",
    r"limit file (.*)": "the limit file {} cannot be read",
    r"duplicate (?:mapping|dict) key": "a key is repeated, and Ansible would drop its first value",
    r"no vault secrets were found that": "no password opens what ansible-vault encrypted",
    r"no vault secrets|vault password must be": (
        "something is encrypted with ansible-vault. Set ANSIBLE_VAULT_PASSWORD_FILE"
    ),
    r"[Vv]ault": "what ansible-vault encrypted cannot be opened",
    r"unexpected key \((\w+)\)": "a group has '{}'. A group has hosts, vars and children",
    r'Invalid "(\w+)" entry': "{} must be a mapping",
    r"recursive dependency loop|add group to itself": "a group is among its own children",
    r"[Rr]ecursi": "something is defined by means of itself, or is nested too deeply",
    r"'(\w+)' is undefined": "it needs the variable {}, which is not set",
    r"No filter named '([\w.]+)'": "there is no filter {}",
    r"Syntax error in": "its template is not valid",
    r"No closing quotation": "no closing quotation",
    r"Expected key=value": "a variable is written name=value, in quotes if the value has a space",
    r"has unknown type|Invalid section entry": (
        "a section is [GROUP], [GROUP:vars] or [GROUP:children]"
    ),
    r"(?:for|includes) undefined group": "a section names a group that is not defined",
    r"host range": "a range of hosts is not valid, or ends before it begins",
    r"YAML parsing failed": (
        "this is not valid YAML. Indent with spaces, and quote a value that has a colon or begins "
        "with punctuation"
    ),
    r"invalid structure|should be a dictionary|be a dict|not a valid group": (
        "this must be a mapping of the form `name: value`"
    ),
    r"unknown plugin '([\w.]+)'": "the inventory plugin {} is not installed",
    r"module named 'ansible_collections": "the collection of its plugin is not installed",
    r"(?:No module named|required Python library) \W(\w+)": "it needs the Python package {}",
    r"Inventory script": "the script failed, or printed no inventory",
    r"Parsed empty YAML": "There is no host in it",
}


def complaint(said: str, source: str, has_failed: bool) -> str | None:
    """Return the most telling of what Ansible said, or None if nothing is wrong."""
    parts, found, subject = _MESSAGE.split(said), [], source
    for kind, text in zip(parts[1::2], parts[2::2], strict=True):
        if kind == "TEMPLATE":
            subject = "{}: the inventory's {}".format(*json.loads(text.partition("\n")[0]))
        elif kind in ("WARNING", "ERROR") and not _HARMLESS.search(text.partition("\n")[0]):
            found.append(_understood(text, subject))
    if not (found or has_failed):
        return None
    # Several plugins try a file. INI's own complaints are known only where it is INI.
    *_, cause = max(found, default=(False, False, ""), key=lambda each: each[:2])
    advice = f"`ansible-inventory -i {source} --list` shows why, and may show a secret."
    return cause or f"{source}: Ansible cannot read it, or warns of it. {advice}"


def _understood(text: str, subject: str) -> tuple[bool, bool, str]:
    places = _PLACE.findall(text) or _quoted_places(text)
    file, line, column = places[-1] if places else ("", "0", "")
    where = f"{file}, line {line}{column and f', column {column}'}" if file else ""
    message = re.sub(r"^ *\d+ .*$", "", text, flags=re.MULTILINE)  # Without the file's own lines.
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, message):
            place = subject if ": the inventory's " in subject else where or subject
            is_ini = "with 'ini' plugin" in text
            fits = is_ini != subject.endswith((".yaml", ".yml", ".json"))
            return True, fits, f"{place}: {cause.format(*match.groups())}."
    return False, False, ""


def _quoted_places(text: str) -> list[tuple[str, str, str]]:
    file, quoted = re.search(r"^Origin: (/.*)$", text, re.MULTILINE), _QUOTED.search(text)
    if not (file and quoted and Path(file[1]).is_file()):
        return []
    piece = re.escape(next(filter(None, quoted.groups()), ""))
    lines = Path(file[1]).read_text(errors="replace").splitlines()
    numbers = (n for n, line in enumerate(lines, 1) if re.search(rf"(?<!\S){piece}(?!\S)", line))
    return [(file[1], str(number), "") for number in islice(numbers, 1)]
