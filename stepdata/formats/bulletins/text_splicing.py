"""Edit a bulletin's text and keep all other bytes. An XML library would respell every element."""

import codecs
import re
from typing import Any

from instrument_sim import limits
from stepdata.files import PathLike, atomic, read_bytes

_WIDE_CODECS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")

_MARKUP = re.compile(
    r"""<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|<(/?)(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""", re.DOTALL
)


def read_verbatim(path: PathLike) -> tuple[str, str]:
    """Return a file's text and codec. A code page's bytes stay undecoded, so add only ASCII."""
    data = read_bytes(path, limits.MARKUP_BYTES)
    codec = next((c for c in _WIDE_CODECS if data.startswith(codecs.encode("\ufeff", c))), "")
    if not codec and b"\0" in data[:200]:
        codec = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(codec or "utf-8", "surrogateescape"), codec or "utf-8"


def write_verbatim(path: PathLike, text: str, codec: str) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(text.encode(codec, "surrogateescape"))


class Splicer:
    """An editor of an XML file. `root` is the file parsed without comments and instructions."""

    def __init__(self, path: PathLike, root: Any) -> None:
        self.text, self.codec = read_verbatim(path)
        starts: list[int] = []
        ends: dict[int, int] = {}
        pending: list[int] = []
        for tag in _MARKUP.finditer(self.text):
            if tag[1] == "":
                starts.append(tag.start())
                pending.append(tag.start())
            if tag[1] or (tag[1] == "" and tag[0].endswith("/>")):
                ends[pending.pop()] = tag.end()
        self.spans = {e: (s, ends[s]) for e, s in zip(root.iter(), starts, strict=True)}
        self.edits: list[tuple[int, int, str]] = []

    def _indent(self, element: Any) -> str:
        """Return the last line break before the element, with the blanks that follow it."""
        start, _ = self.spans[element]
        found = re.search(r"(\r\n|\r|\n)[ \t]*\Z", self.text[max(start - 200, 0) : start])
        return found[0] if found else ""

    def insert(self, after: Any, markups: list[str]) -> None:
        """Insert elements as the next siblings of `after`, with the parent's namespace prefix."""
        indent, end = self._indent(after), self.spans[after][1]
        self.edits.append((end, end, "".join(indent + _as_sibling(after, m) for m in markups)))

    def replace(self, element: Any, markup: str) -> None:
        self.edits.append((*self.spans[element], _as_sibling(element, markup)))

    def remove(self, element: Any) -> None:
        start, end = self.spans[element]
        self.edits.append((start - len(self._indent(element)), end, ""))

    def write(self, path: PathLike) -> None:
        parts, done = [], 0
        for start, end, new in sorted(self.edits, key=lambda edit: edit[:2]):
            parts += [self.text[done:start], new]
            done = end
        write_verbatim(path, "".join([*parts, self.text[done:]]), self.codec)


def _as_sibling(element: Any, markup: str) -> str:
    if prefix := element.getparent().prefix:
        markup = re.sub(r"</?", rf"\g<0>{prefix}:", markup)
    return markup.encode("ascii", "xmlcharrefreplace").decode()
