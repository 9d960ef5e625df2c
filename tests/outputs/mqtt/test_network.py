"""Stations and a collector, as processes, against a real Mosquitto on loopback."""

import contextlib
import json
import os
import resource
import socket
import subprocess

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from reader.errors import UsageError
from reader.outputs.mqtt import messages, publisher
from reader.outputs.mqtt.broker import PASSWORD_VARIABLE, USERNAME_VARIABLE, find_broker
from tests.support.logs import ask, delivered, exported, parsed, reported
from tests.support.processes import GEN2READER, STATION, Mosquitto, installed, wait_for
from tests.support.station import read


@pytest.fixture
def broker(processes):
    return Mosquitto(processes)


def collect(processes, url, db, *options, **popen):
    collector = processes.start(*GEN2READER, "collect", "--json", "--mqtt", url, "--db", db, *options, **popen)
    wait_for(lambda: "connected to" in collector.err, "the collector")
    return collector


def station(processes, url, name, *options, **popen):
    own = ("--station", name, "--db", processes.folder / f"{name}.db")
    return processes.start(*STATION, "--json", "--mqtt", url, *own, *options, **popen)


def count(db):
    return ask(db, "SELECT count(*) FROM reads")


def wait_for_more(db, reads=100):
    goal = count(db) + reads
    wait_for(lambda: count(db) >= goal, f"reads in {db.name}")


@contextlib.contextmanager
def listener(broker, topic):
    heard, subscribed = [], []
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: heard.append(json.loads(message.payload))
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect("127.0.0.1", broker.port)
    client.subscribe(topic, 1)
    client.loop_start()
    wait_for(lambda: subscribed, "a subscription")
    try:
        yield client, heard
    finally:
        client.disconnect()
        client.loop_stop()


def test_three_stations_lose_and_repeat_nothing_across_a_broker_restart(processes, broker, db):
    collector = collect(processes, broker.url, db)
    stations = {name: station(processes, broker.url, name) for name in ("north", "south", "gate")}
    wait_for(lambda: ask(db, "SELECT count(DISTINCT run) FROM reads") == 3, "all three")
    # The broker takes reads for a collector that is away, and then dies with them.
    collector.kill()
    collector.wait()
    wait_for_more(processes.folder / "gate.db", 200)
    broker.kill()
    wait_for_more(processes.folder / "gate.db")
    stations["north"].kill()
    stations["north"].wait()
    stations["north"] = station(processes, broker.url, "north")
    broker.start()
    collector = collect(processes, broker.url, db)
    wait_for(lambda: ask(db, "SELECT count(*) FROM stations WHERE online") == 3, "all three again")
    assert "connection was lost" in stations["gate"].err
    # A station lingers only briefly at exit, and on a busy host the collector may be slower than that to ask.
    logged = sum(count(processes.folder / f"{name}.db") for name in stations)
    wait_for(lambda: count(db) > logged and not ask(db, "SELECT count(*) FROM gaps"), "the collector to catch up")
    for process in stations.values():
        process.terminate()
    assert [process.wait(60) for process in stations.values()] == [0, 0, 0]
    wait_for(lambda: not ask(db, "SELECT count(*) FROM stations WHERE online"), "their goodbyes")
    assert collector.stop() == 0
    for name in stations:
        own = processes.folder / f"{name}.db"
        assert exported(db, "--station", name) == exported(own)
        assert exported(db, "--station", name, "--events") == exported(own, "--events")
    assert len(exported(db)) == count(db) > 1000
    assert parsed(collector.out)[-1]["missing"] == 0


def test_an_outage_is_caught_up_in_order_by_the_next_run(broker, db, monkeypatch, capsys):
    broker.kill()
    with monkeypatch.context() as patch:
        patch.setattr(publisher, "PATIENCE_S", 0.1)
        summary = parsed(delivered([read(n) for n in range(450)], "--db", db, "--mqtt", broker.url, "--json"))[-1]
    assert summary["unpublished"] == 451
    assert "Connection refused" in capsys.readouterr().err
    broker.start()
    with listener(broker, "gen2reader/v1/dock/records") as (_, heard):
        delivered([read(1)], "--db", db, "--mqtt", broker.url)
        delivered([read(2)], "--db", db, "--mqtt", broker.url)
    assert [record["t"] for message in heard for record in message["records"]][1:] == [*range(450), 1, 2]


def test_a_collector_that_starts_late_gets_every_earlier_run(processes, broker, db, tmp_path):
    own = tmp_path / "dock.db"
    delivered([read(n / 100) for n in range(2500)], "--db", own)
    delivered([read(1)], "--db", own, "--mqtt", broker.url)
    collect(processes, broker.url, db)
    wait_for(
        lambda: reported(db, kind="station") == [dict(type="station", station="dock", online=False, missing=1)],
        "its status",
    )
    station(processes, broker.url, "dock", "--rate", 0)
    wait_for(lambda: count(db) == 2501, "the earlier runs")
    assert exported(db) == exported(own)


def test_stations_that_share_a_name_are_warned_of_and_lose_nothing(processes, broker, db, tmp_path):
    collector = collect(processes, broker.url, db)
    logs = [tmp_path / "one.db", tmp_path / "two.db"]
    twins = [station(processes, broker.url, "raspberrypi", "--db", log) for log in logs]
    wait_for(lambda: "several stations are named raspberrypi" in collector.err, "the warning")
    assert [twin.stop() for twin in twins] == [0, 0]
    wait_for(lambda: count(db) == sum(map(count, logs)), "every read")


def test_status_is_retained_and_the_will_tells_of_a_dead_station(processes, broker):
    process = processes.start(
        *STATION, "--mqtt", broker.url, "--station", "a/#", env=os.environ | {"TMPDIR": str(processes.folder)}
    )
    wait_for(lambda: "connected" in process.err and process.out, "the station")
    with listener(broker, "gen2reader/v1/a%2F%23/status") as (_, heard):
        wait_for(lambda: heard, "the retained status")
        process.kill()
        wait_for(lambda: not heard[-1]["online"], "the will")
    assert (heard[0]["station"], heard[0]["online"]) == ("a/#", True)


def test_bad_messages_are_skipped_and_counted(processes, broker, db, tmp_path):
    collector = collect(processes, broker.url, db)
    with listener(broker, "unused") as (client, _):
        for payload in (b"\xff", b"[" * 100_000, b"{}", b" " * (messages.MAX_BYTES + 1)):
            client.publish("gen2reader/v1/dock/records", payload, 1).wait_for_publish(60)
        client.publish("gen2reader/v1/%1B/status", '{"online": true}', 1).wait_for_publish(60)
    delivered([read(1)], "--db", tmp_path / "dock.db", "--mqtt", broker.url)
    wait_for(lambda: count(db), "the good read")
    assert collector.stop() == 0
    summary = parsed(collector.out)[-1]
    assert (summary["reads"], summary["malformed"], summary["oversized"]) == (1, 4, 1)


def test_a_message_that_could_not_be_committed_is_not_acknowledged(processes, broker, db, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    cramped = collect(processes, broker.url, db, preexec_fn=limit)
    delivered([read(n / 100) for n in range(3000)], "--db", tmp_path / "dock.db", "--mqtt", broker.url)
    assert cramped.wait(60) == 4
    assert count(db) < 3000
    collect(processes, broker.url, db)  # the station has gone, so only the broker can supply the rest
    wait_for(lambda: count(db) == 3000, "the rest")


def test_a_collector_falls_back_to_mqtt_3(processes, db):
    with socket.create_server(("127.0.0.1", 0)) as old_broker:
        old_broker.settimeout(60)
        processes.start(*GEN2READER, "collect", "--db", db, "--mqtt", f"mqtt://127.0.0.1:{old_broker.getsockname()[1]}")
        levels = []
        for _ in range(2):
            with old_broker.accept()[0] as connection:
                levels.append(connection.recv(1000).partition(b"MQTT")[2][0])
                connection.sendall(bytes([0x20, 2, 0, 1]))  # CONNACK: unacceptable protocol version
    assert levels == [5, 4]


def certificate(folder, name):
    installed("openssl")
    stem = folder / name
    request = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
    files = ["-keyout", f"{stem}.key", "-out", f"{stem}.pem"]
    subprocess.run(
        [*request.split(), "-addext", "subjectAltName=IP:127.0.0.1", *files], check=True, capture_output=True
    )
    return f"{stem}.pem", f"{stem}.key"


def test_tls_and_credentials(processes, db, tmp_path):
    (authority, key), (stranger, _) = certificate(tmp_path, "ours"), certificate(tmp_path, "theirs")
    add_user = installed("mosquitto_passwd", "mosquitto")
    subprocess.run([add_user, "-c", "-b", tmp_path / "users", "pi", "hunter2"], check=True)
    subprocess.run([add_user, "-b", tmp_path / "users", "collector", "hunter2"], check=True)
    (tmp_path / "acl").write_text(
        "pattern readwrite gen2reader/v1/%u/#\nuser collector\ntopic readwrite gen2reader/v1/#\n"
    )
    access = f"password_file {tmp_path}/users\nacl_file {tmp_path}/acl\nmax_packet_size 2000000"
    broker = Mosquitto(processes, f"certfile {authority}\nkeyfile {key}\n{access}")
    url, login = (
        f"mqtts://127.0.0.1:{broker.port}",
        os.environ | {USERNAME_VARIABLE: "pi", PASSWORD_VARIABLE: "hunter2"},
    )
    (tmp_path / "login").write_bytes("collector\r\nhunter2\r\n".encode("utf-8-sig"))
    collector = collect(processes, url, db, "--mqtt-ca", authority, "--mqtt-credentials", tmp_path / "login")
    refused = {
        "certificate was refused": station(processes, url, "a", "--mqtt-ca", stranger, env=login),
        "mismatch": station(processes, f"mqtts://localhost:{broker.port}", "b", "--mqtt-ca", authority, env=login),
        "user name and password": station(
            processes, url, "c", "--mqtt-ca", authority, env=login | {PASSWORD_VARIABLE: "hunter22"}
        ),
    }
    good = station(processes, url, "pi", "--mqtt-ca", authority, "--reads", 20, env=login)
    for cause, process in refused.items():
        wait_for(lambda: cause in process.err and process.out, f"{cause!r}, and reads all the same")  # noqa: B023
    assert good.wait(60) == 0
    wait_for(lambda: count(db) == 20, "the good station's reads")
    assert {record["station"] for record in exported(db)} == {"pi"}
    assert not any("hunter2" in process.out + process.err for process in (collector, good, *refused.values()))


@pytest.mark.parametrize(
    "url",
    ["mqtt://pi:hunter2@127.0.0.1", "127.0.0.1", "http://127.0.0.1", "mqtt://pi:hunter2", "mqtt://", "mqtt://a..b/"],
)
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(UsageError, match="--mqtt URL") as refusal:
        find_broker(url)
    assert "hunter2" not in str(refusal.value)
