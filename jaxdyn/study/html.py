"""A study as one self-contained HTML page."""

import base64
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2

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

_LINKS = {".tex": ("LaTeX", "text/x-tex"), ".csv": ("CSV", "text/csv")}


def _uri(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _shown(block: Block, files: Mapping[str, bytes]) -> dict[str, object]:
    if isinstance(block, Aside):
        return {"fold": block.title, "blocks": [_shown(each, files) for each in block.blocks]}
    if isinstance(block, Equation):
        return {"equation": block.markup.mathml, "number": block.number}
    if isinstance(block, Picture):
        width = round(125 * block.figure.get_figwidth())
        image = _uri("image/png", block.files["png"])
        return {"image": image, "width": width, "caption": block.caption, "number": block.number}
    if isinstance(block, Listing):
        names = {block.stem + end: link for end, link in _LINKS.items()}
        links = [(name, label, _uri(kind, files[name])) for name, (label, kind) in names.items()]
        return {"table": block.table, "number": block.number, "links": links}
    return {"code": block.text} if isinstance(block, Verbatim) else {"text": text_of(block)}


def page(title: str, sections: Sequence[Section], files: Mapping[str, bytes]) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    shown = [(each, [_shown(block, files) for block in each.blocks]) for each in sections]
    return jinja2.Template(source, autoescape=True).render(title=title, sections=shown)
