"""A study as LaTeX: `study.tex`, and each table and equation in a file of its own."""

from collections.abc import Iterator, Sequence

from jaxdyn.study.blocks import (
    Aside,
    Block,
    Equation,
    Listing,
    Picture,
    Section,
    Verbatim,
    text_of,
)
from jaxdyn.text.latex import latex_table, latex_text

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=1in]{geometry}
\usepackage{amsmath,float,graphicx}
% An equation that is wider than the text is scaled to fit.
\newsavebox{\formula}
\newcommand{\fitted}[1]{\sbox{\formula}{$\displaystyle #1$}%
  \ifdim\wd\formula>0.9\linewidth\resizebox{0.9\linewidth}{!}{\usebox{\formula}}%
  \else\usebox{\formula}\fi}
\setlength{\emergencystretch}{4em}
% Figures and tables may fill most of a page, so that none is left half blank.
\renewcommand{\topfraction}{0.9}\renewcommand{\bottomfraction}{0.8}
\renewcommand{\textfraction}{0.07}\renewcommand{\floatpagefraction}{0.8}
\setcounter{topnumber}{4}\setcounter{bottomnumber}{3}\setcounter{totalnumber}{6}"""


def equation_body(equation: Equation) -> str:
    if not equation.lines:
        return equation.markup.latex
    return r"\begin{aligned} &" + r" \\ &\qquad ".join(equation.lines) + r" \end{aligned}"


def _set(block: Block) -> str:
    if isinstance(block, Equation):
        return rf"\begin{{equation}}\fitted{{{equation_body(block)}}}\end{{equation}}"
    if isinstance(block, Listing):
        return "\n" + latex_table(block.table, block.stem, place="!htbp")
    if isinstance(block, Picture):
        share = min(1, block.figure.get_figwidth() / 6.5)
        size = rf"width={share:.2f}\linewidth,height=0.75\textheight,keepaspectratio"
        return "\n".join(
            [
                "\n" + r"\begin{figure}[!htbp]\centering",
                rf"\includegraphics[{size}]{{{block.stem}.pdf}}",
                rf"\caption{{{latex_text(block.caption)}}}\label{{{block.stem}}}",
                r"\end{figure}",
            ]
        )
    if isinstance(block, Verbatim):
        lines = r"\par ".join(map(latex_text, block.text.splitlines()))
        return rf"\begin{{flushleft}}\ttfamily\small {lines}\end{{flushleft}}"
    return "" if isinstance(block, Aside) else "\n" + latex_text(text_of(block))


def _lines(title: str, sections: Sequence[Section]) -> Iterator[str]:
    yield _PREAMBLE
    yield rf"\title{{{latex_text(title)}}}\author{{}}\date{{}}"
    yield r"\begin{document}\maketitle"
    for section in sections:
        if any(not isinstance(block, Aside) for block in section.blocks):
            yield "\n" + rf"\section{{{latex_text(section.title)}}}"
            yield from map(_set, section.blocks)
    yield r"\clearpage\appendix"
    for name in ("equation", "table", "figure"):
        yield rf"\setcounter{{{name}}}{{0}}\renewcommand{{\the{name}}}{{A\arabic{{{name}}}}}"
    problems = [f"{each.title}. {each.problem}" for each in sections if each.problem]
    unfinished = [Aside("What is incomplete", problems)] if problems else []
    for fold in [*(fold for section in sections for fold in section.folds), *unfinished]:
        yield "\n" + rf"\section{{{latex_text(fold.title)}}}"
        yield from (_set(block).replace("[!htbp]", "[H]", 1) for block in fold.blocks)
    yield r"\end{document}"


def manuscript(title: str, sections: Sequence[Section]) -> str:
    return "\n".join(filter(None, _lines(title, sections))) + "\n"
