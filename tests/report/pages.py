"""What a reader sees of a page."""

import html
import re
from xml.etree import ElementTree


def words(page):
    """Without the figures and the scripts."""
    hidden = r"<style.*?</style>|<script.*?</script>|<svg.*?</svg>|<[^>]*>"
    return " ".join(html.unescape(re.sub(hidden, " ", page, flags=re.S)).split())


def figure_words(page):
    """Parsing also shows that each figure is well formed."""
    figures = [one.replace("xlink:", "") for one in re.findall(r"<svg.*?</svg>", page, flags=re.S)]
    return [{text.text for text in ElementTree.fromstring(one).iter("text")} for one in figures]
