"""What each address of the status page gives."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from importlib.resources import files
from itertools import chain, islice

from reader.errors import ReaderError
from reader.outputs import spreadsheet
from reader.outputs.http import health, metrics
from reader.outputs.http.board import Board
from reader.outputs.http.lists import NAMES, Lists, Question
from reader.outputs.http.server import Refusal, Request, Response
from reader.outputs.jsonl import dumps, tag_members, to_json
from reader.store.queries import Tag
from reader.tags.labels import Labels

PAGE_TAGS = 50
_PIECE_TAGS = 100
_HEARTBEAT_S = 2.0  # which also finds a client that has gone, and frees its place
_JSON = "application/json"
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}


def _pieces(tags: Iterable[Tag]) -> Iterator[list[Tag]]:
    rest = iter(tags)
    return iter(lambda: list(islice(rest, _PIECE_TAGS)), [])


def _question(request: Request, usual_list: str) -> tuple[str, Question]:
    name = request.query.get("list", usual_list)
    if name not in NAMES:
        raise Refusal(HTTPStatus.BAD_REQUEST, f"The list is one of {', '.join(NAMES)}.")
    return name, Question(request.query.get("q", ""), request.query.get("station", ""))


def _number(text: str) -> int:
    return int(text) if text.isdecimal() and len(text) < 16 else 0


class Site:
    def __init__(self, title: str, board: Board, lists: Lists, labels: Labels, advise: health.Advise) -> None:
        self._title, self._board, self._lists, self._labels, self._advise = title, board, lists, labels, advise
        self._routes = {
            "/api/view": self._view,
            "/api/tags": self._tags,
            "/api/status": self._status,
            "/tags.csv": self._csv,
            "/metrics": self._metrics,
        }

    def respond(self, request: Request) -> Response:
        if request.path in _FILES:
            name, kind = _FILES[request.path]
            return Response(f"{kind}; charset=utf-8", files(__package__).joinpath(name).read_bytes())
        if request.path == "/api/events":
            return self._events(request)
        if request.path not in self._routes:
            raise Refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
        try:
            self._lists.refresh(self._board.now())
        except (sqlite3.Error, ReaderError) as error:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, f"The log cannot be read just now: {error}") from None
        return self._routes[request.path](request)

    def _parts(self) -> list[health.Part]:
        if self._board.collector:
            return list(health.station_parts(self._board, self._lists.census, self._lists.here_by_station))
        return list(health.reader_parts(self._board, self._advise, self._labels))

    def _view(self, request: Request) -> Response:
        """All that the page shows at one moment."""
        board, lists, (name, question) = self._board, self._lists, _question(request, "here")
        counts, start, tags_json = lists.page(name, question, _number(request.query.get("start", "")), PAGE_TAGS)
        history = board.history()
        view = {
            "title": self._title,
            "now": lists.now,
            "collector": board.collector,
            "stations": [station.station for station in lists.census.stations],
            "several_emitters": len(board.health.get("emitters", ())) > 1,
            "expected": len(lists.expected),
            "idle": board.idle,
            "searching": board.searching,
            "counts": counts,
            "start": start,
            "page_tags": PAGE_TAGS,
            "history": history,
            "reads_per_s": round(sum(history[-3:]) / max(len(history[-3:]), 1), 1),
            "parts": [part._asdict() for part in self._parts()],
            "notes": board.notes(),
        }
        return Response(_JSON, f'{dumps(view)[:-1]}, "tags": {tags_json}}}'.encode())

    def _tags(self, request: Request) -> Response:
        pieces = _pieces(self._lists.matching(*_question(request, "all")))
        texts = (dumps([tag_members(tag, self._labels) for tag in piece])[1:-1] for piece in pieces)
        return Response(_JSON, chain("[", (", " * bool(at) + text for at, text in enumerate(texts)), "]\n"))

    def _csv(self, request: Request) -> Response:
        name, question = _question(request, "all")
        pieces = _pieces(self._lists.in_order(name, self._lists.matching(name, question)))
        rows = (spreadsheet.tags_to_csv(piece, self._labels) for piece in pieces)
        # Without the byte order mark, a spreadsheet takes names for a legacy code page.
        head = "\ufeff" + spreadsheet.tags_header(self._labels)
        saved_as = f'Content-Disposition: attachment; filename="tags-{name}.csv"'
        return Response("text/csv; charset=utf-8", chain([head], rows), headers=(saved_as,))

    def _status(self, request: Request) -> Response:
        board, lists = self._board, self._lists
        status: dict[str, object] = {"type": "summary", "unique": lists.count("all"), **board.health}
        status |= {"reads": board.reads} if board.collector else {"reads": board.reads, "air_s": board.air_s}
        status |= {
            "tags_present": lists.present,
            "tags_missing": lists.count("missing") if lists.expected else None,
            "stations": [tag_members(station, self._labels) for station in lists.census.stations],
            "advice": [f"{part.name}: {text}" for part in self._parts() for text in part.advice],
        }
        return Response(_JSON, (dumps(status) + "\n").encode())

    def _metrics(self, request: Request) -> Response:
        text = metrics.metrics(self._board, self._lists, sum(bool(part.advice) for part in self._parts()))
        return Response(metrics.CONTENT_TYPE, text.encode(errors="replace"))

    def _events(self, request: Request) -> Response:
        """From now on; or, for a client that comes back, from where it broke off."""
        feed = self._board.feed
        run, _, number = request.headers.get("last-event-id", "").partition("-")
        after = min(_number(number), feed.last) if run == feed.run else 0 if run else feed.last
        return Response("text/event-stream", self._event_stream(after), endless=True)

    def _event_stream(self, number: int) -> Iterator[str]:
        feed = self._board.feed
        yield f"retry: 2000\nid: {feed.run}-{number}\n\n"
        while (events := feed.after(number, _PIECE_TAGS, _HEARTBEAT_S)) or not feed.closed:
            number = events[-1][0] if events else number
            texts = [f"id: {feed.run}-{at}\ndata: {to_json(event, self._labels)}\n\n" for at, event in events]
            yield "".join(texts) or ":\n\n"
