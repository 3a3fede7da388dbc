import html
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from busbench_reports.html import render_html, write_html
from tests.reports.records import make, with_text_everywhere

MARKUP = '"><script>document.title="run"</script><img src=x onerror="document.title=`run`">'
# Works the unchanged reports, each in a frame, as a reader would.
READER = """<!DOCTYPE html><pre id="seen"></pre>
<iframe src="report.html" width="1200" height="500"></iframe><iframe src="markup.html"></iframe>
<script>onload = () => {
  const page = frames[0].document, seen = {};
  const visible = (selector) => [...page.querySelectorAll(selector)].filter((e) => e.checkVisibility());
  const ids = () => visible("tbody[data-status]:not(.heading)").map((e) => e.innerText.match(/X-\\S+/)[0]);
  const press = (status) => page.querySelector(`nav button[value="${status}"]`).click();
  const type = (text) => {
    page.getElementById("search").value = text;
    page.getElementById("search").dispatchEvent(new Event("input"));
    return ids();
  };
  seen.all = ids();
  press("fail"); seen.failed = ids(); seen.cases = visible("article").length;
  press("not_tested"); seen.both = ids();
  press(""); seen.text = type("WAKE-UP length"); seen.value = type("90 us"); seen.reason = type("a load");
  seen.message = type("A2 00");
  seen.nothing = [type("zzz"), visible("#none").length];
  type(""); press("fail");
  seen.closed = visible("details img").length;
  page.querySelector("#result-X-WU-001-master a").click();
  seen.exchange = visible("details tbody.marked").map((e) => e.innerText);
  seen.waveforms = visible("details img").map((e) => e.naturalWidth > 0);
  seen.top = page.querySelector("#evidence-X-WU-001-master").getBoundingClientRect().top;
  page.querySelector("article a[href='#figure-1']").click();
  seen.figure = visible("#figure-1").length;
  seen.title = frames[1].document.title;
  seen.markup = frames[1].document.body.innerText;
  document.getElementById("seen").textContent = JSON.stringify(seen);
};</script>"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not chromium:
        pytest.skip("Chromium is not installed")
    folder = tmp_path_factory.mktemp("html")
    write_html(make(width=90e-6, settling=3e-6, code="0x8011", plots=True), folder / "report.html")
    write_html(with_text_everywhere(MARKUP), folder / "markup.html")
    (folder / "reader.html").write_text(READER)
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files", "--dump-dom"]
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [chromium, *options, *offline, f"--user-data-dir={folder}", (folder / "reader.html").as_uri()]
    page = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout
    return json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', page, re.S)[1]))


def test_filter_by_verdict(seen):
    assert len(seen["all"]) == 6
    assert seen["failed"] == ["X-WU-001", "X-ERR-001"]
    assert seen["cases"] == 2
    assert seen["both"] == ["X-WU-001", "X-ERR-001", "X-PHY-001"]


def test_search(seen):
    assert seen["text"] == seen["value"] == ["X-WU-001"]
    assert seen["reason"] == ["X-PHY-001"]
    assert seen["message"] == ["X-WU-002", "X-WU-001", "X-ERR-001"]
    assert seen["nothing"] == [[], 1]


def test_a_click_reaches_a_findings_messages_and_waveform(seen):
    assert seen["closed"] == 0
    assert ["M A2 00" in line for line in seen["exchange"]] == [True]
    assert seen["waveforms"] == [True]
    assert 0 <= seen["top"] < 300


def test_a_link_reaches_what_the_filter_hid(seen):
    assert seen["figure"] == 1


def test_markup_is_shown_and_not_run(seen):
    assert seen["title"].startswith("Conformance test report")
    assert seen["markup"].count(MARKUP) > 15


def test_the_page_needs_no_other_file_and_text_adds_no_element():
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(render_html(with_text_everywhere(MARKUP)))
    places = {f"#{attributes['id']}" for _, attributes in tags if "id" in attributes}
    assert [tag for tag, _ in tags].count("script") == 1
    assert {a["src"][:11] for _, a in tags if "src" in a} == {"data:image/"}
    assert {a["href"] for _, a in tags if "href" in a} <= places
    assert not [name for _, attributes in tags for name in attributes if name.startswith("on")]
