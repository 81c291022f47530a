import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import crmodels as cr
from tests.reporting import fits


class Page(HTMLParser):
    """A report's tags, its text, and the text in each of its pictures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        assert "href" not in dict(attrs)
        if address := dict(attrs).get("src"):
            assert address.startswith("data:image/svg+xml;base64,")
            picture = ElementTree.fromstring(base64.b64decode(address.partition(",")[2]))
            self.pictures.append([text.strip() for text in picture.itertext()])

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_the_page_and_its_pictures(tmp_path):
    names = ["<script>1</script>", "$\\bad{$ & 鹿"]
    data = cr.Captures.from_histories(["110", "011", "101", "100"] * 5, stratum=names * 10)
    fit, model = fits.sampled(cr.m0(data), 20)
    page = Page(cr.save_report(fit, tmp_path / "fit.html", model, title="<i>Deer</i>"))
    assert not page.tags & {"script", "i", "link"}
    assert "<i>Deer</i>" in page.text
    for name in names:
        assert f"N_stratum[{name}]" in page.text
        assert sum(name in picture for picture in page.pictures) == 2


def test_a_poor_fit_is_flagged_beside_the_findings(tmp_path):
    fit, model = fits.voles()
    text = Page(cr.save_report(fit, tmp_path / "fit.html", model)).text
    assert text.index("fits these data poorly") < text.index("Estimates")
    assert "No problems found" not in text
    for part in "Beta(alpha=1, beta=1)", "12 8 9 12 15", "pymc", "King, McClintock":
        assert part in text


def test_without_a_model_it_says_what_is_missing(tmp_path):
    path = tmp_path / "fit.html"
    fit = cr.load_fit(cr.save_fit(fits.mice()[0], tmp_path / "fit.nc", with_data=False))
    page = Page(cr.save_report(fit, path))
    assert "does not hold its data" in page.text
    assert (page.text.count("N_stratum["), len(page.pictures)) == (48, 2)
    with pytest.raises(cr.DataError, match="exists"):
        cr.save_report(fit, path)
    with pytest.raises(cr.ModelError, match="another model"):
        cr.save_report(fit, path, fits.voles()[1], overwrite=True)
