"""The manual as a site: built as `make site` builds it, and read in Chromium from its files."""

import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 700}


def build(docs, out):
    pytest.importorskip("myst_nb", reason="needs the docs extra")
    command = [sys.executable, "-m", "sphinx", "-q", "--fail-on-warning", docs, out]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the docs extra")
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if not (program := next(found, None)):
        pytest.skip("there is no Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


def test_a_broken_link_anchor_or_picture_fails_the_build(root, tmp_path):
    docs = tmp_path / "docs"
    shutil.copytree(root / "docs/_sphinx", docs / "_sphinx")
    shutil.copy(root / "docs/conf.py", docs)
    (docs / "index.md").write_text("# A\n\n[b](lost.md) [c](index.md#gone) ![d](absent.png)\n")
    done = build(docs, tmp_path / "site")
    assert done.returncode
    assert all(word in done.stderr for word in ("lost", "gone", "absent.png")), done.stderr


def test_the_site_reads_with_no_network(browser, root, tmp_path):
    site = tmp_path / "site"
    done = build(root / "docs", site)
    assert not done.returncode, done.stderr

    page, faults = browser.new_context(offline=True).new_page(), []

    def check(request):
        if not request.url.startswith(f"{site.as_uri()}/"):
            faults.append(f"off the site: {request.url}")

    page.on("request", check)
    page.on("requestfailed", lambda request: faults.append(f"missing: {request.url}"))
    page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))

    for path in sorted([*site.glob("*.html"), *site.glob("api/*.html")]):
        page.goto(path.as_uri())
        for size in (PHONE, LAPTOP):
            page.set_viewport_size(size)
            if page.evaluate("document.documentElement.scrollWidth") > size["width"]:
                faults.append(f"{path.name} is wider than {size['width']} pixels")

    page.goto((site / "teams.html").as_uri())
    captions = page.locator(".sidebar-tree .caption").all_text_contents()
    assert captions == ["Tutorials", "How-to guides", "Explanations", "Reference"]
    assert page.locator("math[display=block]").first.bounding_box()["height"] > 30
    assert "$" not in page.inner_text("article")

    page.fill(".sidebar-search", "parallel_vector_env")
    page.press(".sidebar-search", "Enter")
    page.click("ul.search a[href$='#macenv.parallel_vector_env']")
    assert "num_envs" in page.inner_text("dt:target")
    assert ">Type<" not in page.content(), "a sentence was taken for a type"
    assert not faults
