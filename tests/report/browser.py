"""Headless Chromium, on local files."""

import html
import json
import os
import re
import shutil
import subprocess

from tests.optional import skip_unless_required


def chromium(folder, *arguments):
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        skip_unless_required("Chromium is not installed")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={folder / 'profile'}",
        *(f"--disable-{each}" for each in quiet),
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    return subprocess.run(
        [program, *flags, *arguments], capture_output=True, text=True, timeout=120, check=True
    ).stdout


def measure(page, folder, width, script):
    """The value of a JavaScript expression in `view`, the page's window at this width."""
    probe = folder / "probe.html"
    probe.write_text(
        f'<iframe src="{page.as_uri()}" width="{width}" height="800" '
        f'onload="const view = this.contentWindow; document.title = JSON.stringify({html.escape(script)})"></iframe>'
    )
    dump = chromium(
        folder,
        "--allow-file-access-from-files",
        "--hide-scrollbars",
        "--virtual-time-budget=5000",
        "--dump-dom",
        probe.as_uri(),
    )
    return json.loads(html.unescape(re.search("<title>(.*)</title>", dump)[1]))
