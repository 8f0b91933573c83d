"""A figure as SVG to stand inside the page, with text left for the browser to set in any script."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.text import Text

from heatinv.report.style import use_engineering_units
from heatinv.report.ticks import use_moving_ticks

_RASTER_DPI = 144  # of maps and crowds of markers: sharp on a dense screen, and still small
# In force only while a figure is written, whatever the user's own settings are.
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": None,  # ids are random, so that no two figures of a page or a notebook share one
    "svg.image_inline": True,
    "savefig.bbox": "standard",
    "text.usetex": False,
}
_FONT_FAMILY = re.compile(r"font-family:[^;]*;? ?")
# In a path: the digits beyond a hundredth of a point, and the blanks that are not needed.
_NEEDLESS = re.compile(r"(?<=\.\d\d)\d+|\s+(?=[A-Za-z]|$)|(?<=[A-Za-z])\s+")


def inline(figure: Figure, description: str, dpi: int = _RASTER_DPI) -> Markup:
    """One `svg` element that scales with its container, in engineering units.

    `description` is for those who cannot see it, and `dpi` for those parts that are images. The figure is
    changed for the page, and is of no use afterwards.
    """
    use_engineering_units(figure)
    use_moving_ticks(figure)
    stream = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS):
        whole_texts = _prepare_texts(figure)
        figure.savefig(stream, format="svg", dpi=dpi)
    written = ElementTree.fromstring(stream.getvalue())
    svg = Element("svg", {"viewBox": written.attrib["viewBox"], "role": "img", "aria-label": description})
    svg.extend(_for_page(written, whole_texts))
    return Markup(ElementTree.tostring(svg, encoding="unicode"))


def _prepare_texts(figure: Figure) -> dict[str, str]:
    """Give an id to each text that `style.literal` had to change, and return the whole texts by id."""
    whole_texts: dict[str, str] = {}
    for text in figure.findobj(Text):
        text.set_usetex(False)
        if text.get_label():
            text_id = f"whole-text-{len(whole_texts)}"
            text.set_gid(text_id)
            whole_texts[text_id] = str(text.get_label())
    return whole_texts


def _for_page(parent: Element, whole_texts: Mapping[str, str]) -> Iterator[Element]:
    """The children of an element of matplotlib's file, as they should stand in HTML."""
    for child in parent:
        tag = _without_namespace(child.tag)
        if tag in ("metadata", "style"):  # A style would apply to the whole page.
            continue
        attributes = {_attribute_name(name): value for name, value in child.attrib.items()}
        children = list(_for_page(child, whole_texts))
        if tag == "g":
            # Groups are numbered afresh in each figure, so their ids would repeat. Nothing refers to them.
            group_id = attributes.pop("id", "")
            for text in (element for element in children if element.tag == "text"):
                text.text = whole_texts.get(group_id, text.text)
            if not attributes:
                yield from children
                continue
        element = Element(tag, attributes)
        element.extend(children)
        if tag == "path":
            element.set("d", _NEEDLESS.sub("", attributes.get("d", "")))
        elif tag == "text":
            element.text = child.text
            element.set("style", _FONT_FAMILY.sub("", attributes.get("style", "")))  # It takes the page's font.
        yield element


def _without_namespace(name: str) -> str:
    return name.rpartition("}")[2]


def _attribute_name(name: str) -> str:
    """HTML has no namespaces, but knows this one prefix."""
    local = _without_namespace(name)
    return "xlink:href" if local == "href" else local
