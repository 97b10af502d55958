"""Opens a page in headless Chromium, where there is one, and gives back what a script saw there."""

import html
import json
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")
NASTY = "=1+1</script><img src=x onerror=document.title='broken'><!--[bold]\x1b[2J"
_PROBE = """<pre id="probe"></pre><script>
  const seen = {};
  const set = (id, value) => { element(id).value = value; element(id).dispatchEvent(new Event("input")); };
  %s
  element("probe").textContent = JSON.stringify(seen);
</script>"""


def probe(page, script):
    """`script` fills the object `seen`, and can type into a control with `set(id, value)`."""
    assert not re.search(r"<(link|img)\b|<script[^>]* src|url\(", page.read_text())
    page.write_text(page.read_text() + _PROBE % script)
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags = ["--headless", "--no-sandbox", f"--user-data-dir={page.parent / 'profile'}", *offline, "--dump-dom"]
    dom = subprocess.run([CHROMIUM, *flags, page.as_uri()], capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r'<pre id="probe">(.*?)</pre>', dom, re.DOTALL)[1]))
