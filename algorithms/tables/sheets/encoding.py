"""The encoding of a text: what its bytes prove, or else the likeliest Windows code page."""

from __future__ import annotations

import codecs
import locale
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from ....core import KrigingError
from ....job.wording import tr

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The letters that each language adds to a to z, the commonest first. Repeats add weight.
_WESTERN = (
    "ééééééèêàçâôîûëïùœ",
    "üäöß",
    "óíáéñú",
    "ãçéáíóêúõâôà",
    "åøæé",
    "äöåé",
    "àààèòùìé",
    "áðíþóæöú",
    "éäüöèêàâôîëïçñ",  # Names from several languages in one list.
)
_LATIN = {
    "windows-1252": _WESTERN,
    "windows-1250": ("íáéěřýžčšůúňťď", "áíýčžéúšľťôňäďĺŕ", "łęąóżśćńź", "éáóöőíüúű", "ăîşţâ",
                     "čšžćđ"),
    "windows-1254": ("ıüşçğöİ",),
    "windows-1257": ("āēīšūņļžķģč", "ėšųžąūįčę", "äõüöšž"),
    "cp850": _WESTERN,
    "macintosh": _WESTERN,
}  # fmt: skip
_OTHER_ALPHABETS = {
    "windows-1251": ("оаеинсртлвкдмупбяьыгзчйхжшюцщэфёъ", "оаниівретскулдмпябзьгчхйжшцюїєщфґ",
                     "аоеинтрсвлкдпмъзябугчцжйхшщфюјљњћђџ"),
    "windows-1253": ("αοιετνρκσπμςλυηάίέόδγήύχθφώωβξζψϊ",),
    "windows-1255": ("יוהלארתמבשנעםדקחפסכןגטצזךףץ",),
    "windows-1256": ("اليمونرتبةعدسفهكقأحجشطصىخإزضذثغئءظآؤ",),
    "cp874": ("านรอก่เงม้ยวัลดีทสติะบปคหแพขจุไใชู็ืโ์ึำถผ",),
}  # fmt: skip
# What a script's spelling forbids, and so what betrays another script read as this one.
_MISSPELT = {
    "windows-1250": r"[bcdfgklmnpstvz]č[bcdfgklmnpstvz]",
    "windows-1251": r"\b[ьыъ]|[аеиоуыэюя][ьы]|[бвгджзклмнпстфхцчшщ]й",
    "windows-1253": r"[βγδζθκλμξπρστφχψ]\b|ς\B|\b[α-ω]{4,}\b|[ά-ίό-ώ]\w*[ά-ίό-ώ]",
    "windows-1255": r"[ךםןףץ]\B|[כמנ]\b",
    "windows-1256": r"[ةى]\B",
}
# For code pages with two bytes to a character: the range of the characters in daily use.
_DOUBLE_BYTE = {
    "cp932": (0x8140, 0x9872),
    "gbk": (0xB0A1, 0xD7F9),
    "cp949": (0xB0A1, 0xC8FE),
    "cp950": (0xA440, 0xC67E),
}
# Logarithms of prior odds. Windows-1252 wins a tie; DOS and old Mac files are rare.
_PRIORS = {
    "windows-1252": 2.0,
    "windows-1250": 1.0,
    "windows-1251": 1.0,
    "cp850": -2.0,
    "macintosh": -2.0,
}
_SYSTEM_PRIOR = 5.0
_SIGNS = "²³°µ€£±×Øø«»„“”‘’–—…·\xa0"
_SIGN, _MISFIT = math.log(1e-3), math.log(1e-6)
_WORD = re.compile(rb"[@-~\x80-\xff]+")
_WORDS_WEIGHED = 300


@dataclass(frozen=True)
class DecodedText:
    """A text, and the code page if that was a guess."""

    text: str
    guess: str = ""


def decode(data: bytes, name: str, encoding: str = "") -> DecodedText:
    """The text of the file `name`. No byte is replaced, so names that differ stay different."""
    marked = next((to for mark, to in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "")
    encoding = encoding or marked or _unmarked_utf16(data)
    if not encoding:
        return _decode_bytewise(data.removeprefix(codecs.BOM_UTF8))
    try:
        return DecodedText(data.decode(encoding).lstrip("\ufeff"))
    except (LookupError, UnicodeError):
        message = tr(
            "'{}' cannot be read as '{}'. Give its encoding by a name such as UTF-8 or "
            "windows-1250, or save the file again as UTF-8."
        )
        raise KrigingError(message.format(name, encoding)) from None


def likeliest_code_page(texts: Iterable[bytes]) -> str:
    """The code page that reads all of `texts`, and makes them most like words of one language."""
    data = b" \n".join(texts)
    words = [word for word in dict.fromkeys(_WORD.findall(data)) if not word.isascii()]
    system = _system_code_page(data)
    scores = {}
    for page in (*_LATIN, *_OTHER_ALPHABETS, *_DOUBLE_BYTE):
        if _reads(data, page):
            sample = b" ".join(words[:_WORDS_WEIGHED]).decode(page, "replace")
            prior = _SYSTEM_PRIOR if codecs.lookup(page).name == system else _PRIORS.get(page, 0.0)
            scores[page] = prior + _log_likelihood(sample, page)
    return max(scores, key=scores.__getitem__)


def guess_warning(name: str, code_page: str, texts: Iterable[object]) -> list[str]:
    """The warning that shows some of `texts` as they were read; none if all are plain ASCII."""
    names = dict.fromkeys(text for text in texts if isinstance(text, str) and not text.isascii())
    if not (code_page and names):
        return []
    message = tr(
        "'{}' does not state its encoding. It was read as {}, which gives {}. If that is wrong, "
        "save it as UTF-8, or give its encoding in 'Import a table' or in the layer's source."
    )
    shown = ", ".join(f"'{text[:40]}'" for text in list(names)[:5])
    return [message.format(name, code_page, shown)]


def _system_code_page(data: bytes) -> str:
    """This computer's code page, or Mac Roman if the lines end as on an old Mac."""
    if b"\r" in data and b"\r\n" not in data:
        return "mac-roman"
    # Only `getencoding`, from Python 3.11, still answers when Python is in UTF-8 mode.
    name = locale.getencoding() if hasattr(locale, "getencoding") else ""
    return codecs.lookup(name or locale.getpreferredencoding(False)).name


def _unmarked_utf16(data: bytes) -> str:
    """Detect UTF-16 with no byte order mark, by its zero bytes. Empty if it is not."""
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) <= len(data[:4000]) / 8:
        return ""
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode_bytewise(data: bytes) -> DecodedText:
    """Decode bytes as UTF-8 or else in the likeliest code page, word by word if they are mixed."""
    if _reads(data, "utf-8"):
        return DecodedText(data.decode("utf-8"))
    words = [word for word in _WORD.findall(data) if not word.isascii()]
    legacy = dict.fromkeys(word for word in dict.fromkeys(words) if not _reads(word, "utf-8"))
    # The line ends tell of an old Mac.
    page = likeliest_code_page([*legacy, *re.findall(rb"\r\n?", data[:4000])[:1]])
    # A few words are valid UTF-8 by chance. Many are a sign of two files pasted together.
    pasted = sum(word not in legacy for word in words) > len(words) / 4
    if (pasted and page not in _DOUBLE_BYTE) or not _reads(data, page):
        mended = {word: word.decode(page).encode() for word in legacy}
        return DecodedText(
            _WORD.sub(lambda word: mended.get(word[0], word[0]), data).decode(), page
        )
    return DecodedText(data.decode(page), page)


def _reads(data: bytes, encoding: str) -> bool:
    """Whether the bytes are valid in this encoding."""
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _log_likelihood(text: str, page: str) -> float:
    """How likely the non-ASCII words are in a code page, under its best-fitting language."""
    # About one letter in six is accented in such a Latin word; other scripts seldom mix with it.
    plain, accented = (0.85, 0.15) if page in _LATIN else (0.1, 0.9)
    score = sum(letter.isascii() and letter != " " for letter in text) * math.log(plain / 20)
    score += _SIGN * sum(a.islower() and b.isupper() for a, b in zip(text, text[1:]))
    if page in _MISSPELT:
        score += _SIGN * len(re.findall(_MISSPELT[page], text))
    letters = [letter for letter in text if not letter.isascii()]
    if page in _DOUBLE_BYTE:
        return score + sum(_double_byte_score(letter, page) for letter in letters)
    totals = []
    for alphabet in {**_LATIN, **_OTHER_ALPHABETS}[page]:
        # Zipf's law, flattened at the top, stands in for the letters' frequencies.
        weights = dict.fromkeys(alphabet, 0.0)
        for rank, letter in enumerate(alphabet, start=4):
            weights[letter] += 1 / rank
        scale = accented / sum(weights.values())
        known = dict.fromkeys(_SIGNS, _SIGN)
        for letter, weight in weights.items():
            known[letter] = math.log(scale * weight)
            known.setdefault(letter.upper(), known[letter] - 1)
        totals.append(sum(known.get(letter, _MISFIT) for letter in letters))
    return score + max(totals)


def _double_byte_score(letter: str, page: str) -> float:
    """The log-probability of a character in an East Asian code page."""
    first, last = _DOUBLE_BYTE[page]
    if not first <= int.from_bytes(letter.encode(page, "replace"), "big") <= last:
        return _MISFIT
    is_kana, is_hangul = "\u3040" <= letter <= "\u30ff", "\uac00" <= letter <= "\ud7a3"
    return -math.log(150 if is_kana else 2000 if is_hangul else 3000)
