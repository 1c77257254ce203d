"""Text that a terminal shows as it is: with no control codes, and in characters that it has."""

import re
import sys
import unicodedata

# The control codes but tab and new line, the marks that reorder a line, and undecoded bytes.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SPELT = {
    "√": "sqrt", "µ": "u", "μ": "u", "±": "+/-", "×": "x", "·": "*", "−": "-", "–": "-", "°": "deg",
    "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "∞": "inf", "²": "^2", "³": "^3", "⁻": "-", "Ω": "Ohm",
}  # fmt: skip


def displayable(text: str, encoding: str | None = None) -> str:
    r"""`text` for a console with this encoding, by default that of standard output.

    >>> print(displayable("26 pT/√Hz at τ = 1 µs", "ascii"), displayable("red" + chr(27)))
    26 pT/sqrt(Hz) at tau = 1 us red\x1b
    """
    text = _CONTROL.sub(lambda found: _escaped(found[0]), text)
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    if _has(encoding, text):
        return text
    if not _has(encoding, "√"):
        text = text.replace("√Hz", "sqrt(Hz)")
    return text.translate({ord(x): _spelt(x) for x in set(text) if not _has(encoding, x)})


def _has(encoding: str, text: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _spelt(character: str) -> str:
    if character in _SPELT:
        return _SPELT[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")
        return name.lower() if greek[1] == "SMALL" else name.title()
    return _escaped(character)


def _escaped(character: str) -> str:
    return character.encode("unicode_escape").decode()
