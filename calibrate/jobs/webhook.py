"""Post alerts to the user's webhook, each once. Its address is often a secret, so no message holds it."""

import html
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from time import sleep
from typing import Any

from calibrate.common.durable import write_atomically
from calibrate.common.jsonfile import as_json
from calibrate.runs.summary import Outcome

TIMEOUT = 10  # seconds
WAITS = (0.5, 2, None)  # seconds after each try
LONGEST_POST = {"slack": 30_000, "teams": 6000, "discord": 1900}  # characters, within each one's limit
_HOSTS = {
    "discord": r"discord(app)?\.com",
    "teams": r"webhook\.office\.com|logic\.azure\.(com|us)|powerplatform\.com",
}

Alert = dict[str, Any]


def post_new_alerts(address: str, outcome: Outcome, home: Path, service: str | None = None) -> str | None:
    """Returns a warning if they could not be delivered. The next update then tries again."""
    record, sent, fault = home / ".alerts-sent.json", [], None
    with suppress(OSError, ValueError):
        sent = json.loads(record.read_text(encoding="utf-8"))
    alerts, service = as_json(outcome.alerts), service or service_of(address)
    delivered = [alert for alert in alerts if alert in sent]
    for some in _batches([alert for alert in alerts if alert not in sent], outcome, service):
        if fault := _post(address, _body(service, outcome, some)):
            break
        delivered += some
    if sent != delivered:
        write_atomically(record, json.dumps(delivered))
    return fault and f"The alerts could not be posted to the webhook: {fault}. The next update tries again."


def service_of(address: str) -> str:
    found = (
        name for name, host in _HOSTS.items() if re.match(rf"(?i)https://([\w.-]+\.)?({host})[:/]", address)
    )
    return next(found, "slack")


def _batches(alerts: list[Alert], outcome: Outcome, service: str) -> Iterator[list[Alert]]:
    batch: list[Alert] = []
    for alert in alerts:
        if batch and len(_text(service, outcome, [*batch, alert])) > LONGEST_POST[service]:
            yield batch
            batch = []
        batch.append(alert)
    if batch:
        yield batch


def _text(service: str, outcome: Outcome, alerts: list[Alert]) -> str:
    """With the service's markup disarmed."""
    lines = (f"{alert['region']}: {alert['text']}" if alert["region"] else alert["text"] for alert in alerts)
    text = "\n".join([outcome.title[:200], *lines])
    if service == "discord":
        return re.sub(r"[\\*_~`|<>#\[\]]", r"\\\g<0>", text)
    return html.escape(text, quote=False) if service == "slack" else text


def _body(service: str, outcome: Outcome, alerts: list[Alert]) -> dict[str, Any]:
    text = _text(service, outcome, alerts)[: LONGEST_POST[service]]
    if service == "discord":
        return {"content": text, "allowed_mentions": {"parse": []}}
    if service == "teams":
        # A TextBlock would read its text as Markdown.
        lines = [
            {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": x}]} for x in text.split("\n")
        ]
        card = {"type": "AdaptiveCard", "version": "1.2", "body": lines}
        attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
        return {"type": "message", "attachments": [attachment]}
    return {"text": text, "pipeline": outcome.pipeline, "run_dir": outcome.run_dir, "alerts": alerts}


def _post(address: str, body: dict[str, Any]) -> str | None:
    import requests

    from calibrate.ingest.download.transfer import LONGEST_WAIT, wait_asked

    for wait in WAITS:
        try:
            with requests.post(
                address, json=body, timeout=TIMEOUT, allow_redirects=False, stream=True
            ) as reply:
                status, asked = reply.status_code, wait_asked(reply)
        except (requests.RequestException, ValueError) as error:
            fault, asked = type(error).__name__, 0.0
        else:
            if 200 <= status < 300:
                return None
            fault = f"it answered HTTP {status}"
            if asked > LONGEST_WAIT:
                return f"{fault}, and asks for a wait of {asked:.0f} seconds"
            if status < 500 and status != 429:
                break
        if wait:
            sleep(max(wait, asked))
    return fault
