"""Reading report.html back, as a browser would."""

import base64
import re
import zlib
from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, folder, name="report.html"):
        super().__init__()
        self.path = folder / name
        self.source = self.path.read_text(encoding="utf-8")
        self.tags, self.addresses, self._texts, self._section = set(), [], {}, None
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        if tag == "section":
            self._section = dict(attributes)["id"]
        if tag in ("td", "th"):
            self.handle_data(" ")

    def handle_data(self, data):
        self._texts[self._section] = self._texts.get(self._section, "") + data

    @property
    def sections(self):
        return [name for name in self._texts if name]

    def text(self, section):
        return " ".join(self._texts[section].split())

    def site_account(self):
        """Each fate with its sites, and the count printed beside them."""
        table = self.source.split('id="site-account"')[1].split("</table>")[0]
        rows = re.findall(r"<summary>(.*?)</summary>\s*<p>(.*?)</p>.*?<td>(.*?)<", table, re.DOTALL)
        return {fate: (sites.split(", "), int(n.replace(",", ""))) for fate, sites, n in rows}


def unpacked_text(path):
    """What map.html says: its markup, and its packed tables. Cells and scripts are left out."""
    source = path.read_text("utf-8")
    packed = re.findall(r'id="packed-(?:about|sites|zones)">([^<]*)<', source)
    tables = [zlib.decompress(base64.b64decode(text)).decode() for text in packed]
    return "".join([source.partition("<script")[0], *tables])
