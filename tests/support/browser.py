"""Headless Chromium."""

import pytest
from playwright.async_api import async_playwright, expect

from support.processes import HOST
from support.skips import program

QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
# Chromium draws its own toolbar as web pages, which take four times the work of a test's page.
_TOOLBAR = "WebUIOmniboxPopup WebUIOmniboxAimPopup InitialWebUI WebUIReloadButton"
# Only the last such flag counts, so what Playwright turns off is named again.
_PLAYWRIGHTS = (
    "AvoidUnnecessaryBeforeUnloadCheckSync DestroyProfileOnBrowserClose HttpsUpgrades "
    "HttpsFirstBalancedModeAutoEnable LensOverlay MediaRouter PaintHolding OptimizationHints "
    "SuppressFullscreenFromUnfocusedView ThirdPartyStoragePartitioning AimEnabled "
    "AvoidCorsURLLoaderRestartOnRedirect NetworkTimeServiceQuerying PreconnectToSearch"
)
_UNUSED = *_TOOLBAR.split(), *_PLAYWRIGHTS.split(), "SpareRendererForSitePerProcess"
FLAGS = [*QUIET.split(), f"--disable-features={','.join(_UNUSED)}"]
SCRIPT = "<script>document.title='run'</script><img src=x>"
expect.set_options(timeout=30_000)


@pytest.fixture
async def visit():
    """Opens a URL. A script's error, or a request to another machine or file, fails the test."""
    faults = []
    async with async_playwright() as playwright:
        chromium = program("chromium", "chromium")
        browser = await playwright.chromium.launch(executable_path=chromium, args=FLAGS)

        async def visit(url, **options):
            page, allowed = await browser.new_page(**options), url
            if url.startswith("http"):
                allowed = f"http://{HOST}:"
            page.on("pageerror", lambda error: faults.append(error))
            page.on("request", lambda r: r.url.startswith(allowed) or faults.append(r.url))
            await page.goto(url)
            return page

        yield visit
        await browser.close()
    assert faults == []
