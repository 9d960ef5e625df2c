"""The status page's guards: its address, the Host header, and limits on clients."""

import contextlib
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.outputs.http import server
from reader.outputs.listening import Address, parse_address
from tests.support.page import get
from tests.support.processes import wait_for


def connect(stack, page, data=b""):
    connection = stack.enter_context(socket.create_connection(("127.0.0.1", page.port), timeout=60))
    connection.sendall(data)
    return connection


def status_of(page, data):
    with contextlib.ExitStack() as stack:
        return int(connect(stack, page, data).recv(12)[9:])


def test_an_address_is_on_loopback_unless_it_names_a_host():
    given = ["80", "0.0.0.0:80", "[::1]:80"]
    assert list(map(parse_address, given)) == [Address(host, 80) for host in ("127.0.0.1", "0.0.0.0", "::1")]
    for wrong in ("", ":80", "pi", "65536", "::1:80", "http://pi:80"):
        with pytest.raises(ValueError, match="HOST:PORT"):
            parse_address(wrong)


def test_only_numbers_and_its_own_names_are_taken_as_the_host(pages):
    page = pages(hosts=["Reader.Example"])
    for host in ("localhost", "LOCALHOST.:80", "127.0.0.1:9", "[::1]:80", "reader.example:8080"):
        assert get(page.port, "/", Host=host).status == 200
    for host in ("evil.example", "127.0.0.1.evil.example", "localhost.evil.example", "localhost@evil.example", ""):
        assert [get(page.port, path, Host=host).status for path in ("/api/tags", "/api/events")] == [403, 403]


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"GET / HTTP/1.0\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nHost: evil.example\r\n\r\n", 400),
        (b"\x16\x03\x01\xff\n\n", 400),
        (b"GET /api/view?list=x HTTP/1.1\nHost: localhost\n\n", 400),
        (b"GET /api/view?start=\xb2 HTTP/1.1\nHost: localhost\n\n", 400),
        (b"GET /api/view?start=%C2%B2&q=%ff%00 HTTP/1.1\nHost: localhost\n\n", 200),
        (b"POST /api/tags HTTP/1.1\r\nHost: localhost\r\n\r\n{}", 405),
        (b"GET /../site.py HTTP/1.1\r\nHost: localhost\r\n\r\n", 404),
        (b"GET /" + b"a" * 20_000, 431),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_an_odd_request_gets_its_status(pages, data, status):
    assert status_of(pages(), data) == status


@given(st.binary(max_size=40), st.binary(max_size=40))
def test_any_request_is_parsed_or_refused(path, host):
    with contextlib.suppress(server.Refusal):
        request = server.parse_request(b"GET /" + path + b" HTTP/1.1\r\nHost: evil.example" + host)
        assert not server.is_our_host(request.headers["host"], {"localhost"})


def test_head_gives_no_body(pages):
    with contextlib.ExitStack() as stack:
        connection = connect(stack, pages(), b"HEAD /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stack.enter_context(connection.makefile("rb")).read().endswith(b"\r\n\r\n")


def test_clients_are_limited_and_one_that_says_nothing_loses_its_place(pages, monkeypatch):
    monkeypatch.setattr(server, "MAX_CLIENTS", 2)
    monkeypatch.setattr(server, "REQUEST_S", 600)
    page = pages()
    with contextlib.ExitStack() as stack:
        idle = [connect(stack, page, b"GET / HT") for _ in range(2)]
        assert status_of(page, b"") == 503
        monkeypatch.setattr(server, "REQUEST_S", 0.1)
        idle[0].close()
        wait_for(lambda: connect(stack, page).recv(12) == b"", "a silent client to be let in, and dropped")


def test_event_streams_leave_room_for_pages_and_a_closed_one_frees_its_place(pages, monkeypatch):
    monkeypatch.setattr(server, "MAX_STREAMS", 1)
    monkeypatch.setattr("reader.outputs.http.site._HEARTBEAT_S", 0.05)
    page, request = pages(), b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with contextlib.ExitStack() as stack:
        assert connect(stack, page, request).recv(12).endswith(b"200")
        assert (status_of(page, request), get(page.port, "/").status) == (503, 200)
    wait_for(lambda: status_of(page, request) == 200, "the place to be free")


def test_a_client_that_reads_nothing_holds_up_neither_the_reader_nor_its_exit(pages):
    page = pages()
    page.server._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    with contextlib.ExitStack() as stack:
        assert connect(stack, page, b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n").recv(12)
        page.feed(1, range(3000))
        page.feed(2, range(3000))
        assert "gen2reader_reads_total 6000\n" in get(page.port, "/metrics").text
        page.close()
