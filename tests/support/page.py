"""A status page in this process, fed with made-up reads."""

import contextlib
import http.client
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from reader.cli.http import doctors_advice
from reader.outputs.http.board import Board
from reader.outputs.http.lists import Lists
from reader.outputs.http.server import Server
from reader.outputs.http.site import Site
from reader.outputs.http.tags import LiveTags
from reader.outputs.listening import Address
from reader.records import Batch
from reader.tags.entries import format_time
from reader.tags.labels import Labels
from reader.tags.presence import Presence
from tests.support.station import read

HOSTILE = (
    '<img src=x onerror="window.hacked=1">',
    "</td></table><script>window.hacked=1</script>",
    '=HYPERLINK("x")',
    "W" * 200,
    "\u202egnp.exe \u05e9\u05dc\u05d5\u05dd",
    "Z" + "\u0301\u0316" * 60,
    "&amp; {0} ${x} \\ \"'",
)


def get(port, path, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def get_json(port, path):
    return json.loads(get(port, path).text)


class Page:
    def __init__(self, names=None, station="dock", hosts=(), emitter_names=()):
        labels = Labels(names, emitter_names=emitter_names)
        live = LiveTags(station, labels.aliases)
        self.board, self._presence, self._station = Board(live), Presence(station, 10), station
        site = Site(station, self.board, Lists(live, labels, labels.aliases), labels, doctors_advice)
        self.server = Server(Address("127.0.0.1", 0), hosts, site.respond)
        self.port, self.url = self.server.address.port, f"http://{self.server.address}/"
        self._start = datetime.now(UTC)

    def feed(self, air_s, tags=(), emitter=0, **more):
        """One batch, in which these tags are read."""
        time = format_time(self._start + timedelta(seconds=air_s))
        reads = [replace(read(air_s, tag, station=self._station, emitter=emitter), time=time) for tag in tags]
        batch = Batch(reads, air_s, **more)
        self._presence.begin(batch)
        entries = [entry for each in reads for entry in self._presence.see(each)]
        self.board.show(batch, entries + self._presence.end(batch))

    def close(self):
        self.board.feed.close()
        self.server.close()
