"""What a study is made of. Sections yield these or text; `page` and `manuscript` set them."""

import dataclasses
from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure

from jaxdyn.language.typeset import Markup
from jaxdyn.results.table import Table
from jaxdyn.text.words import in_print

WIDTH = 6.5  # inches, of the text and of a wide figure
_MOST_ROWS = 24


@dataclasses.dataclass(eq=False)
class Numbered:
    """`stem` names its files. `number` is set once the study is whole."""

    stem: str
    number: str = dataclasses.field(default="", kw_only=True)


@dataclasses.dataclass(eq=False)
class Equation(Numbered):
    markup: Markup
    lines: Sequence[str] = ()  # of LaTeX, if it is too long for one
    defines: bool = False  # an abbreviation


@dataclasses.dataclass(eq=False)
class Picture(Numbered):
    figure: Figure
    caption: str
    files: dict[str, bytes] = dataclasses.field(default_factory=dict)  # by kind, once rendered


@dataclasses.dataclass(eq=False)
class Listing(Numbered):
    """`rows` are for the reader, and `data` has every digit."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    data: pd.DataFrame

    @property
    def table(self) -> Table:
        more = len(self.rows) - _MOST_ROWS
        rest = f" Another {more} rows are in the CSV file." if more > 0 else ""
        return Table(self.caption + rest, self.header, self.rows[:_MOST_ROWS])


@dataclasses.dataclass
class Verbatim:
    text: str


@dataclasses.dataclass
class Aside:
    """What most readers can skip. The manuscript has it in its appendix."""

    title: str
    blocks: Sequence["Block"]

    def __post_init__(self) -> None:
        self.blocks = [in_print(b) if isinstance(b, str) else b for b in self.blocks if b]


Paragraph = str | tuple[str | Numbered, ...]  # a numbered block in it is a reference to that
Block = Paragraph | Equation | Picture | Listing | Verbatim | Aside


@dataclasses.dataclass
class Section:
    key: str
    title: str
    blocks: list[Block]
    problem: str = ""

    @property
    def folds(self) -> list[Aside]:
        return [block for block in self.blocks if isinstance(block, Aside) and block.blocks]

    @property
    def pictures(self) -> list[Picture]:
        folded = [block for fold in self.folds for block in fold.blocks]
        return [block for block in self.blocks + folded if isinstance(block, Picture)]


def text_of(paragraph: Paragraph) -> str:
    names = {Equation: "Eq. ({})", Picture: "Figure {}", Listing: "Table {}"}
    parts = (paragraph,) if isinstance(paragraph, str) else paragraph
    return "".join(p if isinstance(p, str) else names[type(p)].format(p.number) for p in parts)


def numbered(sections: Sequence[Section]) -> Iterator[Numbered]:
    """Number each kind of block in order, with those behind folds apart as A1, A2, ..."""
    main = [block for section in sections for block in section.blocks]
    folded = [block for section in sections for fold in section.folds for block in fold.blocks]
    for prefix, blocks in (("", main), ("A", folded)):
        for kind in (Equation, Picture, Listing):
            for count, block in enumerate((b for b in blocks if isinstance(b, kind)), start=1):
                block.number = f"{prefix}{count}"
                yield block
