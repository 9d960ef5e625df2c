"""GS1 identities, through epcpy: those that an EPC encodes, and those that people write in its place."""

from __future__ import annotations

import re
from importlib.util import find_spec
from typing import get_type_hints
from urllib.parse import unquote

_TOGGLE = 0x0100  # the PC's bit that says that the identifier is ISO's, not GS1's
_RAW_URI = re.compile(r"urn:epc:raw:\d+\.x([0-9a-f]+)", re.IGNORECASE)
_DIGITAL_LINK = re.compile(r"https?://[^?#\s]+?((?:/\d{2,4}/[^/?#\s]+)+)/?(?:[?#]\S*)?", re.IGNORECASE)
_KEY_CODES = "00|01|253|255|414|8003|8004|8006|8010|8017|8018"  # the application identifiers that start an identity
WRITTEN = re.compile(rf"urn:epc:|https?://\S+/(?:{_KEY_CODES})/\d{{6}}|\((?:{_KEY_CODES})\) ?\d{{6}}", re.IGNORECASE)
INSTALL = "Install it with `pip install epcpy`."


def is_available() -> bool:
    try:
        return find_spec("epcpy") is not None
    except ValueError:
        return False


def is_iso(pc: str | None) -> bool:
    return bool(pc and int(pc, 16) & _TOGGLE)


def identity(epc: str) -> dict[str, str]:
    """The `uri` of an EPC that follows the Tag Data Standard, and its element string as `gs1` if it has one."""
    from epcpy.epc_schemes.base_scheme import GS1Element
    from epcpy.utils.parsers import hex_to_tag_encodable

    try:
        scheme = hex_to_tag_encodable(epc)
        found = {"uri": scheme.epc_uri}
        if isinstance(scheme, GS1Element):
            found["gs1"] = scheme.gs1_element_string()
    except Exception:  # a tag may hold any bits, and epcpy fails on those that are not GS1's in many different ways
        return {}
    return found


def parse(written: str) -> str:
    """Hex, where the text fixes every bit. Otherwise the form in which `identity` gives it. Raises ValueError."""
    if raw := _RAW_URI.fullmatch(written):
        return raw[1].upper()
    if not is_available():
        raise ValueError(f"a GS1 identity needs the epcpy package. {INSTALL}")
    try:
        return _parse_uri(written) if written.lower().startswith("urn:") else _parse_elements(written)
    except Exception:  # as in `identity`
        raise ValueError(
            "this is not the GS1 identity of one tag. Write it whole, as in urn:epc:id:sgtin:0614141.812345.6789."
        ) from None


def _parse_uri(written: str) -> str:
    from epcpy.utils.parsers import epc_pure_identity_to_tag_encodable, tag_uri_to_tag_encodable

    *prefix, body = written.split(":", 4)
    uri = ":".join([*map(str.lower, prefix), body])
    if not uri.startswith("urn:epc:tag:"):
        return str(epc_pure_identity_to_tag_encodable(uri).epc_uri)
    scheme = tag_uri_to_tag_encodable(uri)
    coding = {"binary_coding_scheme": scheme.BinaryCodingScheme(uri.split(":")[3])}
    if filter_value := get_type_hints(scheme.binary, localns=dict(vars(type(scheme)))).get("filter_value"):
        coding["filter_value"] = filter_value(body.partition(".")[0])
    epc = str(scheme.hex(**coding))
    if identity(epc)["uri"] != scheme.epc_uri:  # it may be written to a tag
        raise ValueError(uri)
    return epc


def _parse_elements(written: str) -> str:
    from epcpy.utils.parsers import GS1_ELEMENT_STRING_REGEX_TO_SCHEME

    if link := _DIGITAL_LINK.fullmatch(written):
        pairs = re.findall(r"/(\d+)/([^/]+)", link[1])
        # A link may give a GTIN in 13 digits, and a variant or a batch, which no EPC holds.
        written = "".join(
            f"({code}){unquote(value).zfill(14 * (code == '01'))}" for code, value in pairs if code not in ("22", "10")
        )
    elements = written.replace(" ", "")
    if not any(form.fullmatch(elements) for form in GS1_ELEMENT_STRING_REGEX_TO_SCHEME):
        raise ValueError(elements)
    return elements
