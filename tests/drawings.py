"""Small outline files in the current folder, and what is read from them."""

import re
from pathlib import Path

import ezdxf
import shapely

from crom_cli.geometry.drawings.outline_file import read_outline

PAGE = 'viewBox="0 0 100 100"'


def dxf(draw, version="R2010", **saving):
    drawing = ezdxf.new(version, setup=["linetypes"])
    draw(drawing.modelspace())
    drawing.saveas("a.dxf", **saving)
    return Path("a.dxf")


def svg(body, prologue="", page=""):
    namespaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    Path("a.svg").write_text(f"{prologue}<svg {namespaces} {page}>{body}</svg>")
    return Path("a.svg")


def table(text, name="a.csv"):
    Path(name).write_text(text)
    return Path(name)


def solid(path):
    return shapely.union_all(read_outline(path))


def assert_warned(caplog, pattern):
    """There is one warning and it matches, or none if there is no pattern."""
    messages = [record.getMessage() for record in caplog.records if record.name.startswith("crom_cli.geometry")]
    assert len(messages) == bool(pattern), messages
    assert all(re.search(pattern, message) for message in messages), messages
