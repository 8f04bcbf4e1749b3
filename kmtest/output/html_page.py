"""The style and the building blocks that all HTML pages share.

A page is a single file without JavaScript, and every text in it is escaped.
"""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

# This begins every page. The page adds its title and then closes the <head>.
HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 84rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
p { max-width: 48rem } .quiet { color: #666 } .failed { color: #a11 }
img { display: block; max-width: 100%; margin: 1.5rem 0 }
.wide { overflow-x: auto } .settings td + td { white-space: normal }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 2px 9px; text-align: right; white-space: nowrap } .name { text-align: left }
thead { border-bottom: 1px solid #888 } th[colspan] { text-align: center }
tbody tr:nth-child(even) { background: #f4f5f7 } .first { border-left: 1px solid #ccc }
</style>"""


def tag(name: str, text: object, attributes: str = "") -> str:
    """Return the element `name` around `text`. The text is escaped, but the `attributes` are not."""
    opening = f"{name} {attributes}" if attributes else name
    return f"<{opening}>{escape(str(text))}</{name}>"


def html_table(head: str, body: Iterable[str]) -> str:
    """Return a table that scrolls sideways if it is wide. `head` and `body` are rows that are already HTML."""
    return f'<div class="wide"><table><thead>{head}</thead><tbody>\n' + "\n".join(body) + "</tbody></table></div>"


def image(png: bytes, description: str) -> str:
    """Return an <img> element that contains the PNG file itself."""
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
