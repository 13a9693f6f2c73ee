"""The page's one file, put together from its template, its style, its script and its content."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from importlib.resources import files
from string import Template

from pycnocli.files.vector.write.markup import escaped
from pycnocli.plots.subject import Series, Subject
from pycnocli.plots.web.content import content

# Each module after those that it imports. A page opened from disk cannot load modules, so they are joined.
MODULES = (
    "numbers",
    "unpack",
    "mesh",
    "camera",
    "scanlines",
    "painter",
    "lettering",
    "legend",
    "gestures",
    "main",
)
_IMPORT_OR_EXPORT = re.compile(r"^import .*\n|^export ", re.MULTILINE)


def web_page(subject: Subject, series: Sequence[Series]) -> bytes:
    data = content(subject, series)
    script = "\n".join(_IMPORT_OR_EXPORT.sub("", _text(f"script/{name}.js")) for name in MODULES)
    style = _text("page.css")
    return (
        Template(_text("page.html"))
        .substitute(
            title=escaped(data["title"]),
            # The browser itself then refuses any request, and any script or style but these two.
            policy=f"default-src 'none'; img-src data:; "
            f"script-src {_digest(script)}; style-src {_digest(style)}",
            style=f"<style>{style}</style>",
            content='<script type="application/json" id="content">{}</script>'.format(
                json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
            ),
            script=f'<script type="module">{script}</script>',
        )
        .encode()
    )


def _text(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
