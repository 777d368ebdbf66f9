"""From the bytes of a text file, however it was saved, to its text."""

import codecs
import re

from semsyntax.diagnostics import SemError

# UTF-32 comes first, since its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TWO_BYTES = ["cp932", "gb18030", "cp949", "cp950"]
_ONE_BYTE = ["cp874", *(f"cp125{n}" for n in (1, 0, 3, 4, 5, 6, 7))]
# Polish and Slovak letters, which cp1252 would read as signs such as `³` and `¿` inside a word.
_CENTRAL = re.compile(rb"[\xb3\xb9\xbe][a-z]|[a-z][\xb9\xbe\xbf]|\xa3[a-z\xf3]")
_SAMPLE = 1 << 16
_RESAVE = "save it as UTF-8; for a data file, `encoding:` can name another encoding"


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, without a byte-order mark, and the encoding used. Line endings stay as they are."""
    used = encoding or _declared(raw) or _guess(raw, name)
    try:
        text = raw.decode(used)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise SemError(f"line {line} of `{name}` is not valid {used} text", hint=_RESAVE) from None
    except (LookupError, ValueError):
        raise SemError(f"`{used}` is not a text encoding", hint="try utf-8, utf-16 or cp1252") from None
    if "\0" in text[:_SAMPLE].rstrip("\0"):
        raise _binary(name)
    return text.lstrip("\ufeff").rstrip("\0"), used


def _binary(name: str) -> SemError:
    return SemError(f"`{name}` is not a text file", hint="save it as plain text, in UTF-8")


def _declared(raw: bytes) -> str | None:
    """The encoding that a mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_SAMPLE].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 10, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _reads(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _guess(raw: bytes, name: str) -> str:
    if raw.isascii() or _reads(raw, "utf-8"):
        return "utf-8"
    if b"\0" in raw[:_SAMPLE].rstrip(b"\0"):
        raise _binary(name)
    sample = b"\n".join(dict.fromkeys(line for line in raw.splitlines() if not line.isascii()))[:_SAMPLE]
    sample = sample.rpartition(b"\n")[0] if len(sample) == _SAMPLE else sample
    # Much valid UTF-8 beside a few stray bytes is a damaged file, which no code page would put right.
    lenient = sample.decode("utf-8", "replace")
    if sum(not c.isascii() for c in lenient) > 4 * lenient.count("\ufffd"):
        return "utf-8"
    # Western accents stand alone among ASCII letters; other scripts make runs of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    paired = re.search(rb"(?:[\x81-\x90][\x40-\xfc]){2}", sample)
    latin = "cp1250" if _CENTRAL.search(sample) else "cp1252"
    if sum(runs) < 1.6 * len(runs) + 1 and not paired and _reads(raw, latin):
        return latin
    from charset_normalizer import from_bytes

    in_pairs = len(runs) > 3 and not any(run % 2 for run in runs)
    narrowed = list(from_bytes(sample, cp_isolation=_TWO_BYTES)) if in_pairs else []
    for match in narrowed or from_bytes(sample, cp_isolation=_TWO_BYTES + _ONE_BYTE):
        if _reads(raw, match.encoding):
            return match.encoding
    if _reads(raw, "cp1252"):
        return "cp1252"
    raise SemError(f"the encoding of `{name}` cannot be told", hint=_RESAVE)
