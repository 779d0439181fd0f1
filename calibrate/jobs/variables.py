"""The environment variables that a scheduled update needs. A scheduler starts it with none, in another folder."""

import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

from platformdirs import user_config_path

from calibrate.jobs.schedule import for_cmd

_PROXIES = ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY")  # in upper or lower case
_CERTIFICATES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE", "SSL_CERT_DIR")
# How the names begin of the variables that may hold a path.
_PATH_PREFIXES = ("CALIBRATE_CACHE", "CALIBRATE_MIRROR", "CALIBRATE_URL_", *_CERTIFICATES)
_OWNER_ONLY = 0o600


def carried(webhook: str | None) -> tuple[dict[str, str], dict[str, str]]:
    """Return the variables to pass on to a schedule: those that may be shown, and the secrets.

    The secrets are the variable named `webhook`, and any address with a password or a query.
    """
    plain: dict[str, str] = {}
    secrets: dict[str, str] = {}
    for name, value in os.environ.items():
        if not value or not _is_needed(name, webhook):
            continue
        if name.startswith(_PATH_PREFIXES) and "://" not in value:
            plain[name] = str(Path(value).expanduser().absolute())
        elif name == webhook or "@" in value or "?" in value:
            secrets[name] = value
        else:
            plain[name] = value
    return plain, secrets


def _is_needed(name: str, webhook: str | None) -> bool:
    """Whether an update may read the variable of this name."""
    is_ours = re.fullmatch(r"CALIBRATE_\w+", name, re.ASCII) is not None
    return is_ours or name == webhook or name.upper() in _PROXIES or name in _CERTIFICATES


def secrets_path(name: str, out: str, *, for_windows: bool) -> Path:
    """Return the file for a schedule's secrets. It is not among the results, which people publish."""
    checksum = zlib.crc32(out.encode())  # tells apart schedules of one name with different results folders
    extension = "cmd" if for_windows else "env"
    return user_config_path("calibrate") / f"{name}-{checksum:08x}.{extension}"


def store_secrets(path: Path, secrets: Mapping[str, str]) -> None:
    """Write a file that sets these variables, and that only the user can read."""
    if path.suffix == ".cmd":
        lines = ["@set " + for_cmd(f"{name}={value}") for name, value in secrets.items()]
    else:
        lines = [f"{name}={_double_quoted(value)}" for name, value in secrets.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    # The mode applies only to a new file, and must be in force before any secret is written.
    path.unlink(missing_ok=True)
    path.touch(mode=_OWNER_ONLY)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _double_quoted(value: str) -> str:
    """Quote a value in the one way that sh and systemd read alike."""
    escaped = re.sub(r'["\\`$]', r"\\\g<0>", value)
    return f'"{escaped}"'
