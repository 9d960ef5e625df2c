"""Stations and a collector, as processes, against a real Mosquitto on loopback."""

import contextlib
import json
import os
import re
import resource
import shutil
import socket
import subprocess
from dataclasses import replace

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from reader.errors import UsageError
from reader.outputs.mqtt import messages, publisher
from reader.outputs.mqtt.broker import PASSWORD_VARIABLE, USERNAME_VARIABLE, find_broker
from reader.records import as_dict
from tests.support.logs import ask, delivered, exported, parsed, reported
from tests.support.processes import GEN2READER, ROOT, STATION, Mosquitto, installed, wait_for
from tests.support.station import epc, read

RELEASED = "8a16066"  # the commit of log format 1 and the first protocol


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


@pytest.mark.parametrize("refusal", [bytes([0x20, 2, 0, 1]), b""], ids=["unacceptable version", "hanging up"])
@pytest.mark.parametrize("command", [(*GEN2READER, "collect"), STATION], ids=["collector", "station"])
def test_an_old_broker_is_spoken_to_in_mqtt_3(processes, db, command, refusal):
    with socket.create_server(("127.0.0.1", 0)) as old_broker:
        old_broker.settimeout(60)
        processes.start(*command, "--db", db, "--mqtt", f"mqtt://127.0.0.1:{old_broker.getsockname()[1]}")
        levels = []
        for _ in range(2):
            with old_broker.accept()[0] as connection:
                levels.append(connection.recv(1000).partition(b"MQTT")[2][0])
                connection.sendall(refusal)
    assert levels == [5, 4]


def test_arrivals_and_departures_have_a_topic_of_their_own(processes, db, tmp_path):
    broker = Mosquitto(processes, "allow_anonymous true\nmax_inflight_messages 2")
    (tmp_path / "names").write_text(f"{epc(0)},Drill\n")
    labels = ("--aliases", tmp_path / "names", "--emitter-name", "Door")
    with listener(broker, "gen2reader/v1/+/events") as (_, heard):
        delivered([read(1, n) for n in range(15)], "--db", db, "--mqtt", broker.url, *labels, air_s=20)
        wait_for(lambda: len(heard) == 30, "the events")
    assert len({(event.pop("run"), event.pop("seq")) for event in heard}) == 30
    assert heard == exported(db, "--events", *labels)
    assert (heard[0]["type"], heard[0]["name"], heard[0]["emitter_name"]) == ("arrival", "Drill", "Door")


def test_what_the_access_list_refuses_stays_unpublished_until_the_manuals_recipe_is_followed(
    processes, db, tmp_path, monkeypatch, capsys
):
    users, acl, own = tmp_path / "users", tmp_path / "acl", tmp_path / "dock.db"
    users.write_text("pi7:secret\ncollector:secret\n")
    subprocess.run([installed("mosquitto_passwd", "mosquitto"), "-U", users], check=True, capture_output=True)
    acl.write_text("pattern readwrite gen2reader/v1/%u/#\n")
    broker = Mosquitto(processes, f"password_file {users}\nacl_file {acl}")
    monkeypatch.setenv(USERNAME_VARIABLE, "pi7")
    monkeypatch.setenv(PASSWORD_VARIABLE, "secret")
    options = ("--db", own, "--mqtt", broker.url, "--station", "Dock 1", "--json")
    summary = parsed(delivered([read(n / 100) for n in range(450)], *options))[-1]
    recipe = (ROOT / "docs/using/mqtt.md").read_text().partition("# acl\n")[2].partition("```")[0]
    assert summary["unpublished"] == 451
    assert re.search("`(topic .*?)`", capsys.readouterr().err)[1] in recipe

    broker.kill()
    acl.write_text(recipe)
    broker.start()
    collect(processes, broker.url, db, env=os.environ | {USERNAME_VARIABLE: "collector"})
    assert parsed(delivered([read(9)], *options))[-1]["unpublished"] == 0
    wait_for(lambda: count(db) == 451, "every read")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Its stations and collectors need no build."""
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "archive", RELEASED, "reader", "tests"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def test_released_and_new_stations_and_collectors_work_together(processes, broker, released, tmp_path):
    old = {"cwd": released, "env": os.environ | {"PYTHONPATH": str(released)}}
    logs = [tmp_path / "old-collector.db", tmp_path / "new-collector.db"]
    collectors = [collect(processes, broker.url, logs[0], **old), collect(processes, broker.url, logs[1])]
    options = ("--json", "--mqtt", broker.url, "--station", "old", "--db", tmp_path / "old.db", "--reads", 20)
    old_station = processes.start(*STATION, *options, **old)
    reads = [replace(read(n), user="CAFE", mode="walk") for n in range(10)]
    delivered(reads, "--db", tmp_path / "new.db", "--mqtt", broker.url, "--emitter-name", "Door", air_s=30)
    assert old_station.wait(60) == 0
    wait_for(lambda: [count(log) for log in logs] == [30, 30], "both collectors")
    assert [collector.stop() for collector in collectors] == [0, 0]
    assert [parsed(collector.out)[-1]["malformed"] for collector in collectors] == [0, 0]
    assert [ask(log, "PRAGMA user_version") for log in (*logs, tmp_path / "old.db")] == [1, 2, 1]
    assert all(exported(log, "--station", "old") == exported(tmp_path / "old.db") for log in logs)
    assert exported(logs[1], "--station", "dock") == [as_dict(one) for one in reads]
    assert exported(logs[0], "--station", "dock") == [as_dict(read(n)) for n in range(10)]


# A copy without the history has only test_merge.py's stored message to go by.
test_released_and_new_stations_and_collectors_work_together.__test__ = bool(
    shutil.which("git")
) and not subprocess.call(["git", "cat-file", "-e", RELEASED], cwd=ROOT, stderr=subprocess.DEVNULL)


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
