"""The manual's pages, and the code blocks, links and headings on them."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]

_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
_PROGRAM = re.compile(r"^(runoff|uv|pip|python|pytest)( |$)", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    """As the fence names it. A bare one is "sh" if it calls a program, and otherwise "text"."""
    text: str

    def commands(self):
        """The words of each command, without `uv run`."""
        lines = re.split(r"\n|&&", self.text) if self.language == "sh" else []
        split = (shlex.split(line, comments=True) for line in lines)
        return [words[2:] if words[:2] == ["uv", "run"] else words for words in split if words]


@dataclass(frozen=True)
class Page:
    path: Path

    def __str__(self):
        return self.path.relative_to(ROOT).as_posix()

    @property
    def text(self):
        return self.path.read_text(encoding="utf-8")

    def blocks(self, *languages):
        """In their order: those in the `languages`, or else all."""
        blocks, page = [], self.text
        for fence in _FENCE.finditer(page):
            text = re.sub(f"(?m)^{fence[1]}", "", fence[3])
            language = fence[2] or ("sh" if _PROGRAM.search(text) else "text")
            line = page.count("\n", 0, fence.start()) + 1
            blocks.append(Block(f"{self}:{line}", language, text))
        return [block for block in blocks if not languages or block.language in languages]

    def commands(self):
        return [words for block in self.blocks() for words in block.commands()]

    def links(self):
        """The targets of the relative links and pictures."""
        prose = re.sub(r"`[^`]*`", "", _FENCE.sub("", self.text))
        targets = re.findall(r'(?:\]\(|\b(?:src|href)=")([^)"\s]+)', prose)
        return [target for target in targets if not re.match(r"\w+:", target)]

    def anchors(self):
        """Those that GitHub gives the headings."""
        headings = re.findall(r"(?m)^#+ (.+)$", _FENCE.sub("", self.text))
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


README = Page(ROOT / "README.md")
WHOLE_BOOK = Page(ROOT / "docs" / "whole-book.md")
PAGES = [README, *map(Page, sorted(ROOT.glob("docs/**/*.md")))]
