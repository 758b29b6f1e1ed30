"""One HTML page that needs no other file. Any string is escaped, unless it is the `Html` that a function here made."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from sharpbounds.lp.base.drawing import SIZE, as_svg

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NARROW_WIDTH = 4.4  # inches: on a phone, a picture of the usual size would have unreadable labels
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
html { font: 16px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #222; background: #fff }
body { max-width: 50rem; margin: 2.5rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 .5rem }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem; border-bottom: 2px solid #1f6fb2; break-after: avoid }
h2 + p { break-after: avoid }
table { width: 100%; border-collapse: collapse; margin: .75rem 0 }
th, td { padding: .3rem .5rem; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd }
thead th { font-size: .85rem; color: #555; border-bottom-color: #888; vertical-align: bottom }
tbody th { background: #f3f5f7; font-weight: 600; break-after: avoid }
.number { text-align: right; font-variant-numeric: tabular-nums }
td.number { white-space: nowrap }
.scrolls { overflow-x: auto }
code, pre { font: .85em ui-monospace, Consolas, monospace; overflow-wrap: anywhere; white-space: pre-wrap }
pre { background: #f3f5f7; padding: .6rem }
small { display: block; color: #555 }
li { margin: .3rem 0 }
figure { margin: 1.25rem 0 }
img { display: block; width: 100%; max-width: 44rem }
img.narrow { display: none }
figcaption, footer { font-size: .85rem; color: #555 }
footer { margin-top: 2rem }
p, tr, li, figure, pre { break-inside: avoid }
@media screen and (max-width: 34rem) {
  img { display: none } img.narrow { display: block }
  body { margin: 1rem auto } table { font-size: .8rem } th, td { padding: .3rem .25rem }
  thead th { font-size: inherit } ul { padding-left: 1.2rem }
}
@page { margin: 18mm }
@media print {
  html { font-size: 10pt } body { margin: 0; max-width: none; padding: 0 } img { max-width: 14cm }
  .scrolls { overflow: visible } a { color: inherit; text-decoration: none }
}
"""


class Html(str):
    """Text that is already markup."""

    __slots__ = ()


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *content: str, **attributes: str) -> Html:
    written = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{written}>" + ("" if name == "img" else f"{joined(content)}</{name}>"))


def bullets(items: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items)) if items else Html()


def grid(head: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[int] = ()) -> Html:
    """`numbers` are the columns to set to the right. A row of one cell is a heading for those under it."""

    def line(cells: Sequence[str], name: str) -> Html:
        if len(cells) == 1:
            return tag("tr", tag("th", cells[0], colspan=str(len(head))))
        return tag(
            "tr", *(tag(name, c, class_="number") if i in numbers else tag(name, c) for i, c in enumerate(cells))
        )

    body = tag("tbody", *(line(row, "td") for row in rows))
    return tag("div", tag("table", tag("thead", line(head, "th")), body), class_="scrolls")


def data_address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def picture(plot: Callable[[Axes], Any], name: str, caption: str, height: float = SIZE[1]) -> Html:
    """As an image and not inline, so that nothing in it can be read as part of the page."""
    wide, narrow = (data_address("image/svg+xml", as_svg(plot, (width, height))) for width in (SIZE[0], _NARROW_WIDTH))
    both = tag("img", src=wide, alt=name), tag("img", src=narrow, alt=name, class_="narrow")
    return tag("figure", *both, tag("figcaption", caption))


def page(title: str, parts: Sequence[str]) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            tag("title", title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            tag("h1", title),
            *(joined([part]) for part in parts),
            "</body>\n</html>\n",
        ]
    )
