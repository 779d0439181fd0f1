"""Post alerts to the user's webhook, each once. Its address is often a secret, so no message holds it."""

import html
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from time import sleep
from typing import Any

from calibrate.common.durable import write_atomically
from calibrate.common.jsonfile import as_json
from calibrate.runs.summary import Outcome

SENT_FILE = ".alerts-sent.json"  # beside the runs: the current alerts that have been delivered

# In seconds. Set by hand, and short because the next update tries again.
TIMEOUT = 10
WAITS_BEFORE_RETRIES = (0.5, 2)

# In characters. Set by hand, within each service's limit on a message.
LONGEST_POST = {"slack": 30_000, "teams": 6000, "discord": 1900}
LONGEST_TITLE = 200

_HOST_PATTERNS = {
    "discord": r"discord(app)?\.com",
    "teams": r"webhook\.office\.com|logic\.azure\.(com|us)|powerplatform\.com",
}
_DISCORD_MARKUP = re.compile(r"[\\*_~`|<>#\[\]]")

AlertJson = dict[str, str]  # an alert's `rule`, `region` and `text`


def post_new_alerts(address: str, outcome: Outcome, home: Path, service: str | None = None) -> str | None:
    """Post the alerts that have not been delivered yet. Return a warning if some could not be.

    An alert that has ceased is forgotten, so it is posted again if it comes back.
    """
    record = home / SENT_FILE
    sent_before = _read_sent(record)
    service = service or service_of(address)
    alerts = as_json(outcome.alerts)
    delivered = [alert for alert in alerts if alert in sent_before]
    new = [alert for alert in alerts if alert not in sent_before]

    warning = None
    for batch in _batches(service, outcome, new):
        fault = _post(address, _body(service, outcome, batch))
        if fault:
            warning = (
                f"The alerts could not be posted to the webhook: {fault.reason}. The next update tries again."
            )
            break
        delivered += batch
    if delivered != sent_before:
        write_atomically(record, json.dumps(delivered))
    return warning


def service_of(address: str) -> str:
    """Return the service that an address belongs to. An unknown one is sent what Slack would be."""
    for service, host in _HOST_PATTERNS.items():
        if re.match(rf"(?i)https://([\w.-]+\.)?({host})[:/]", address):
            return service
    return "slack"


def _read_sent(record: Path) -> list[AlertJson]:
    """Return the alerts that earlier updates delivered, or none if their record is absent or is not JSON."""
    try:
        sent: list[AlertJson] = json.loads(record.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return []
    return sent


# The message


def _batches(service: str, outcome: Outcome, alerts: list[AlertJson]) -> Iterator[list[AlertJson]]:
    """Split the alerts, in order, into batches that each fit in one post."""
    batch: list[AlertJson] = []
    for alert in alerts:
        if batch and len(_text(service, outcome, [*batch, alert])) > LONGEST_POST[service]:
            yield batch
            batch = []
        batch.append(alert)
    if batch:
        yield batch


def _text(service: str, outcome: Outcome, alerts: list[AlertJson]) -> str:
    """Return the run's title and a line for each alert, with the service's markup escaped."""
    lines = [outcome.title[:LONGEST_TITLE]]
    for alert in alerts:
        lines.append(f"{alert['region']}: {alert['text']}" if alert["region"] else alert["text"])
    text = "\n".join(lines)
    if service == "discord":
        return _DISCORD_MARKUP.sub(r"\\\g<0>", text)
    if service == "slack":
        return html.escape(text, quote=False)
    return text


def _body(service: str, outcome: Outcome, alerts: list[AlertJson]) -> dict[str, Any]:
    """Return the JSON that a service takes for these alerts."""
    text = _text(service, outcome, alerts)[: LONGEST_POST[service]]  # one alert alone may be too long
    if service == "discord":
        return {"content": text, "allowed_mentions": {"parse": []}}  # so that "@everyone" calls nobody
    if service == "teams":
        return _teams_message(text)
    return {"text": text, "pipeline": outcome.pipeline, "run_dir": outcome.run_dir, "alerts": alerts}


def _teams_message(text: str) -> dict[str, Any]:
    # A RichTextBlock shows its text as it is, where a TextBlock would read it as Markdown.
    blocks = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]} for line in text.split("\n")
    ]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": blocks}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


# Delivery


@dataclass(frozen=True)
class _Fault:
    """Why a post was not delivered."""

    reason: str
    is_worth_retrying: bool
    seconds_asked: float = 0.0  # by the server's Retry-After


def _post(address: str, body: dict[str, Any]) -> _Fault | None:
    """Post a message, trying again after a fault that may pass. Return the last fault, or None on delivery."""
    fault = _post_once(address, body)
    for seconds in WAITS_BEFORE_RETRIES:
        if fault is None or not fault.is_worth_retrying:
            break
        sleep(max(seconds, fault.seconds_asked))
        fault = _post_once(address, body)
    return fault


def _post_once(address: str, body: dict[str, Any]) -> _Fault | None:
    import requests

    from calibrate.ingest.download.transfer import LONGEST_WAIT, wait_asked

    try:
        # Streamed, so that the reply's body is never read.
        with requests.post(address, json=body, timeout=TIMEOUT, allow_redirects=False, stream=True) as reply:
            status = reply.status_code
            seconds_asked = wait_asked(reply)
    except (requests.RequestException, ValueError) as error:
        return _Fault(type(error).__name__, is_worth_retrying=True)  # its message may hold the address

    if 200 <= status < 300:
        return None
    reason = f"it answered HTTP {status}"
    if seconds_asked > LONGEST_WAIT:
        return _Fault(
            f"{reason}, and asks for a wait of {seconds_asked:.0f} seconds", is_worth_retrying=False
        )
    is_temporary = status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS
    return _Fault(reason, is_worth_retrying=is_temporary, seconds_asked=seconds_asked)
