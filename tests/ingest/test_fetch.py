"""Downloads, against a real HTTP server on loopback."""

import gzip
import hashlib
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from calibrate.common.errors import InputError
from calibrate.ingest.download import transfer
from calibrate.ingest.download.sources import SOURCES, source_for
from calibrate.ingest.download.store import Store
from calibrate.ingest.files import unpack
from calibrate.series.dataset import open_dataset
from calibrate.series.fetching import fetch
from tests.ingest.samples import SAMPLES, as_csv

OLD, NEW = (as_csv(SAMPLES["who"].rows[:end]).encode() for end in (-2, None))


def reply(body=b"", status=200, length="exact", stall=None, **headers):
    def send(handler):
        handler.send_response(status)
        if length is not None:
            handler.send_header("Content-Length", str(len(body) if length == "exact" else length))
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body)
        if stall:
            stall()

    return send


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self)
        replies = self.server.replies
        (replies.pop(0) if len(replies) > 1 else replies[0])(self)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def waits(monkeypatch, tmp_path):
    """The pauses between attempts, recorded instead of taken, with a cache and settings of the test's own."""
    for name in [name for name in os.environ if name.startswith("CALIBRATE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("CALIBRATE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    taken = []
    monkeypatch.setattr(transfer, "sleep", taken.append)
    return taken


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.replies, running.requests = [reply(OLD, ETag='"one"')], []
        running.url = f"http://127.0.0.1:{running.server_port}/who.csv"
        running.finished = threading.Event()
        monkeypatch.setenv("CALIBRATE_URL_WHO", running.url)
        threading.Thread(target=running.serve_forever, args=(0.005,), daemon=True).start()
        yield running
        running.finished.set()
        running.shutdown()


def test_each_version_is_kept_under_its_hash(server):
    first = fetch("who")
    server.replies = [reply(gzip.compress(NEW), Content_Encoding="gzip")]
    second = fetch("who")
    assert (first.path.read_bytes(), second.path.read_bytes()) == (OLD, NEW)
    assert second.sha256 == hashlib.sha256(NEW).hexdigest() == second.path.parent.name
    assert (second.fresh, second.warnings) == (True, ())
    assert second.retrieved.utcoffset() == timedelta(0)


def test_an_unchanged_file_is_revalidated(server):
    first = fetch("who")
    server.replies = [reply(status=304)]
    for _ in range(2):
        again = fetch("who")
        assert (again.path, again.fresh, server.requests[-1].headers["If-None-Match"]) == (
            first.path,
            True,
            '"one"',
        )


def test_retries_back_off_and_obey_retry_after(server, waits):
    server.replies = [reply(status=503), reply(status=500), reply(status=429, Retry_After="7"), reply(NEW)]
    assert fetch("who").path.read_bytes() == NEW
    assert waits == [0.5, 1, 7]


def test_retry_after_may_be_a_date_and_is_not_waited_for_without_end(server, waits):
    tomorrow = format_datetime(datetime.now(UTC) + timedelta(1), usegmt=True)
    server.replies = [reply(status=503, Retry_After=tomorrow)]
    with pytest.raises(InputError, match=r"asks for a wait of \d{5} seconds"):
        fetch("who")
    assert waits == []


BAD_REPLIES = {
    "HTML page": reply(b"<!doctype html><html>Moved</html>"),
    "download was cut off": reply(NEW[:-60], length=len(NEW)),
    "middle of a row": reply(NEW[:-25]),
    "has shrunk": reply(as_csv(SAMPLES["who"].rows[:5]).encode(), length=None),
    "is not a number": reply(NEW.replace(b",2345,", b",oops,")),
    "snapshot": reply(b"Name,Cases - cumulative total\nIndia,5\n"),
    "empty": reply(b""),
    "HTTP 404": reply(status=404),
    "HTTP 503": reply(status=503),
    "redirects without end": reply(status=302, Location="/who.csv"),
    "over the limit": reply(length=10**9),
}


@pytest.mark.parametrize("cause", BAD_REPLIES)
def test_a_bad_reply_never_replaces_a_good_copy(server, cause):
    good = fetch("who")
    server.replies = [BAD_REPLIES[cause]]
    kept = fetch("who")
    assert (kept.path.read_bytes(), kept.sha256, kept.fresh) == (OLD, good.sha256, False)
    assert cause in kept.warnings[0]


def test_the_size_cap_counts_unpacked_bytes(server, monkeypatch):
    monkeypatch.setattr(unpack, "MAX_BYTES", 10_000)
    server.replies = [reply(gzip.compress(NEW * 100), Content_Encoding="gzip")]
    with pytest.raises(InputError, match="over the limit"):
        fetch("who")


def test_a_silent_server_times_out(server, monkeypatch):
    monkeypatch.setattr(transfer, "TIMEOUTS", (1, 0.05))
    server.replies = [lambda handler: server.finished.wait(5)]
    with pytest.raises(InputError, match="did not answer in time"):
        fetch("who")


def test_an_unreachable_host_costs_one_short_wait(server, waits):
    fetch("who")
    server.shutdown()
    server.socket.close()
    assert "could not be reached" in fetch("who").warnings[0]
    assert waits == [0.5]


def test_offline_uses_the_cache_and_says_how_old_it_is(server, monkeypatch, cli):
    with pytest.raises(InputError, match=r"offline.*no cached copy"):
        fetch("who", offline=True)
    path = fetch("who").path
    index = path.parents[1] / "versions.json"
    long_ago = (datetime.now(UTC) - timedelta(days=3, hours=1)).isoformat()
    index.write_text(json.dumps([{**json.loads(index.read_text())[0], "retrieved": long_ago}]))
    monkeypatch.setenv("CALIBRATE_OFFLINE", "1")
    done = cli("fetch", "who")
    assert (done.status, done.out, len(server.requests)) == (0, f"{path}\n", 1)
    assert "3 days old" in done.err


def test_a_copy_from_one_address_does_not_stand_in_for_another(server):
    fetch("who")
    with pytest.raises(InputError, match="no cached copy"):
        fetch("who", url=server.url + "?other", offline=True)


def test_a_damaged_cache_is_downloaded_again(server):
    fetch("who").path.write_bytes(b"damaged")
    assert fetch("who").path.read_bytes() == OLD
    assert "If-None-Match" not in server.requests[-1].headers


def test_a_password_is_neither_stored_nor_printed(server):
    download = fetch("who", url=server.url.replace("//", "//user:made-up@"))
    assert "made-up" not in download.address + (download.path.parents[1] / "versions.json").read_text()


def test_simultaneous_fetches_agree(server):
    with ThreadPoolExecutor(4) as pool:
        assert {download.path.read_bytes() for download in pool.map(fetch, ["who"] * 4)} == {OLD}


def test_a_killed_download_leaves_the_cache_usable(server):
    fetch("who")
    started = threading.Event()
    server.replies = [reply(NEW * 200, length=10**7, stall=lambda: (started.set(), server.finished.wait(30)))]
    with subprocess.Popen(
        [sys.executable, "-c", "from calibrate.series.fetching import fetch; fetch('who')"]
    ) as process:
        assert started.wait(30)
        process.kill()
    assert fetch("who", offline=True).path.read_bytes() == OLD
    server.replies = [reply(NEW)]
    assert fetch("who").path.read_bytes() == NEW


def test_a_terminal_gets_a_progress_bar(server, monkeypatch, cli):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert f"{len(OLD)}/{len(OLD)} bytes" in cli("fetch", "who").err


def test_a_file_or_folder_stands_in_for_a_source(write, tmp_path, monkeypatch):
    name = SOURCES["who"].file_name
    loose, filed = write(OLD, f"mirror/{name}"), write(NEW, f"mirror/who/{name}")
    monkeypatch.setenv("CALIBRATE_MIRROR", str(tmp_path / "mirror"))
    assert fetch("who", offline=True).path.read_bytes() == NEW
    assert fetch("who", url=loose.as_uri()).path.read_bytes() == OLD
    filed.unlink()
    assert fetch("who", url=str(loose.parent)).path.read_bytes() == OLD
    with pytest.raises(InputError, match=r"states.csv: there is no such file"):
        fetch("incovid19-states")


def test_a_stand_in_keeps_a_name_that_says_what_it_counts(write):
    download = fetch("jhu", url=str(write(as_csv(SAMPLES["jhu"].rows), "deaths.csv")))
    assert open_dataset([download.path]).series_names("France") == ["deaths"]


@pytest.mark.parametrize(
    ("source", "series", "chosen"),
    [
        ("who", "deaths", "who"),
        ("who-weekly", "cases", "who-weekly"),
        ("who", "fully_vaccinated", "who-vaccinations"),
        ("covid19india-states", "doses", "covid19india-vaccinations"),
        ("covid19india-states", "active", "covid19india-states"),
        ("jhu", "deaths", "jhu-deaths"),
        ("jhu-deaths", "cases", "jhu"),
        ("owid", "vaccinated", "owid"),
    ],
)
def test_a_series_picks_the_publishers_file(source, series, chosen):
    assert source_for(source, series) == chosen


def test_sources_are_listed_and_suggested(cli):
    assert "covid19india-states" in cli("fetch").out
    assert "Did you mean 'who-weekly'" in cli("fetch", "who-wekly").err


@pytest.mark.parametrize("kept", [0.7, -4])
def test_gzip_with_no_length_that_is_cut_off_is_not_fresh(server, kept):
    fetch("who")
    packed = gzip.compress(NEW + NEW.split(b"\n", 1)[1] * 50)
    cut = packed[: kept if kept < 0 else int(kept * len(packed))]
    server.replies = [reply(cut, length=None, Content_Encoding="gzip")]
    found = fetch("who")
    assert (found.fresh, found.path.read_bytes(), "cut off" in found.warnings[0]) == (False, OLD, True)


@pytest.mark.parametrize("status", [522, 524])
def test_cloudflares_timeouts_are_tried_again(server, status):
    server.replies = [reply(status=status), reply(NEW)]
    assert fetch("who").path.read_bytes() == NEW


def test_a_second_address_stands_in_for_the_first(server, monkeypatch):
    gone, second = server.url.replace("who", "gone"), server.url
    monkeypatch.delenv("CALIBRATE_URL_WHO")
    monkeypatch.setitem(SOURCES, "who", replace(SOURCES["who"], url=gone, second_url=second))
    for url in (None, f"{gone} {second}"):
        server.replies = [reply(status=404), reply(NEW)]
        found = fetch("who", url=url)
        assert (found.fresh, found.address, "HTTP 404" in found.warnings[0]) == (True, second, True)
    server.replies = [reply(status=404)]
    assert fetch("who").path.read_bytes() == NEW


def test_pruning_keeps_the_newest_download(server):
    first = fetch("who")
    server.replies = [reply(NEW)]
    fetch("who")
    assert Store("who").prune(1) == [first.path.parent] and not first.path.exists()
    assert fetch("who", offline=True).path.read_bytes() == NEW
