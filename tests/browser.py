"""Headless Chromium, through as much of the WebDriver protocol as the tests need."""

import json
import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from urllib.request import ProxyHandler, Request, build_opener

FLAGS = """headless mute-audio no-first-run disable-gpu disable-quic disable-sync
disable-background-networking disable-component-update"""


class Browser:
    def __init__(self, address):
        self.address = address

    def call(self, path, method="POST", **body):
        request = Request(self.address + path, json.dumps(body).encode() if method == "POST" else None, method=method)
        with build_opener(ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)["value"]

    def open(self, file):
        self.call("/url", url=file.absolute().as_uri())

    def value(self, expression):
        """That of a promise, once it has one."""
        return self.call("/execute/sync", script=f"return {expression}", args=[])

    def _element(self, selector):
        (name,) = self.call("/element", using="css selector", value=selector).values()
        return f"/element/{name}"

    def text(self, selector):
        return self.call(self._element(selector) + "/text", "GET")

    def click(self, selector):
        self.call(self._element(selector) + "/click")

    def type(self, selector, text):
        self.call(self._element(selector) + "/value", text=text)


@contextmanager
def chromium(folder):
    """Its profile and its downloads go into `folder`."""
    flags = [f"--{flag}" for flag in FLAGS.split()] + [f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    options = {"binary": shutil.which("chromium"), "args": flags, "prefs": {"download.default_directory": str(folder)}}
    with subprocess.Popen(["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            port = next(found[1] for line in driver.stdout if (found := re.search(r"successfully on port (\d+)", line)))
            server = Browser(f"http://127.0.0.1:{port}/session")
            wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}
            browser = Browser(f"{server.address}/{server.call('', capabilities={'alwaysMatch': wanted})['sessionId']}")
            try:
                yield browser
            finally:
                browser.call("", "DELETE")
        finally:
            driver.terminate()
