"""Where the broker is and how to log in. No message here ever repeats a URL or a credential."""

from __future__ import annotations

import os
import ssl
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from reader.errors import UsageError
from reader.text import is_legacy, read_text

USERNAME_VARIABLE = "GEN2READER_MQTT_USERNAME"
PASSWORD_VARIABLE = "GEN2READER_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_CREDENTIAL_CHARACTERS = 16_000


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"the broker at {self.host}:{self.port}"


def find_broker(url: str, ca_file: str | None = None, credentials_file: str | None = None) -> Broker:
    """Checks all that can be checked without the network."""
    try:
        from paho.mqtt.enums import CallbackAPIVersion  # noqa: F401
    except ImportError:
        raise UsageError("--mqtt needs paho-mqtt 2. Install it with `pip install 'paho-mqtt>=2'`.") from None
    scheme, host, port = _split(url)
    if ca_file and scheme != "mqtts":
        raise UsageError("--mqtt-ca has no effect without TLS. Start the URL with mqtts://.")
    return Broker(host, port, _tls(ca_file) if scheme == "mqtts" else None, *_credentials(credentials_file))


def _split(url: str) -> tuple[str, str, int]:
    if "@" in url:
        raise UsageError(
            "the --mqtt URL must hold no user name or password, since other users can see it. "
            f"Use --mqtt-credentials FILE, or set {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}."
        )
    try:
        parts = urlsplit(url.strip())
        usual_port = _PORTS[parts.scheme]
        if parts.hostname and parts.port != 0 and not (parts.path.strip("/") or parts.query or parts.fragment):
            parts.hostname.encode("idna")
            return parts.scheme, parts.hostname, parts.port or usual_port
    except (ValueError, KeyError):
        pass
    raise UsageError("the --mqtt URL is not understood. Write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.")


def _tls(ca_file: str | None) -> ssl.SSLContext:
    """It checks the certificate and the host's name, and there is no way to turn that off."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(f"cannot use --mqtt-ca {ca_file}: {cause}. Name your authority's PEM file.") from None


def _credentials(path: str | None) -> tuple[str | None, str | None]:
    if path is None:
        lines = [os.environ.get(USERNAME_VARIABLE, ""), os.environ.get(PASSWORD_VARIABLE, "")]
        if lines[1] and not lines[0]:
            raise UsageError(f"{PASSWORD_VARIABLE} is set, but {USERNAME_VARIABLE} is not. Set both.")
    else:
        lines = read_text(path, "credentials file").strip("\n").split("\n")
        if len(lines) != 2 or not lines[0].strip():
            raise UsageError(f"{path} must have two lines: the user name, and then the password.")
    if any(is_legacy(line) or len(line) > _MAX_CREDENTIAL_CHARACTERS for line in lines):
        raise UsageError("the broker's user name or password is too long, or is not UTF-8. Enter it again.")
    return lines[0].strip() or None, lines[1] or None
