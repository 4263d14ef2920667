import re

from tests.daemons import wait_until


def test_ui_hands_a_browser_the_link_or_else_prints_it(launch, tmp_path, monkeypatch):
    node = launch("node").ready()
    link = re.compile(re.escape(node.url) + r"/ui/#code=[\w-]{32}$")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "TERM"):
        monkeypatch.delenv(name, raising=False)
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\necho "$1" >> {opened}\n')
    browser.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(browser))

    assert link.search(node.cli("ui", "--print")) and not opened.exists()
    assert "#code=" not in node.cli("ui")
    assert wait_until(lambda: opened.exists() and link.match(opened.read_text()))
    monkeypatch.delenv("BROWSER")
    assert link.search(node.cli("ui"))

    node.stop()
    assert "no daemon is running" in node.cli("ui", ok=False)
