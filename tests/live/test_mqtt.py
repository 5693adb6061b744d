"""Live runs through a real broker."""

import json
import math
import os
import statistics
import time

import pytest

from tests import oracle
from tests.broker import PASSWORD
from tests.commands import beliefmesh, result_in, wait_until
from tests.live.watching import entries_in, next_entry, repeating, scenario

RANGES = (
    "topology = 'path:2'\nperiod = 0.1\n[grid]\nx = [0, 9, 1]\ny = [0, 0, 1]\n"
    "[sensors]\nmodel = 'range'\ntable = 's.csv'\nfield = 'distance'\nreadings = '{}/tag/{{node}}'"
)


def test_a_broker_is_waited_for_and_only_held_values_may_be_old(start, broker, write, tmp_path):
    write("s.csv", "node,x,y,z,bias,sigma,hold\n0,0,0,0,0,1,\n1,9,0,0,0,1,3600")
    write("scenario.toml", RANGES.format(broker.url))
    run = start("run", tmp_path, "--follow", "--away-after", 0.3)
    run.says("cannot be reached")
    first = next_entry(run)
    assert first["silent"] == ["0", "1"]
    next_entry(run, lambda entry: entry["epoch"] > first["epoch"] + 5)
    assert {entry["presence"] for entry in entries_in(run.stdout)} == {"unknown"}
    client = broker.start().client()
    with repeating(lambda: client.publish("tag/0", '{"id": "tag", "distance": 3}')):
        assert next_entry(run, lambda entry: entry["heard"])["top"][0]["x"] == 3
    next_entry(run, lambda entry: entry["presence"] == "away")
    broker.stop()
    run.says("has hung up")
    next_entry(run, lambda entry: entry["presence"] == "unknown")
    client = broker.start().client()
    with repeating(lambda: client.publish("tag/0", "5")):
        next_entry(run, lambda entry: entry["top"][0]["x"] == 5)
    run.popen.terminate()
    run.ends()
    for name in "01":
        client.publish(f"tag/{name}", "2", qos=1, retain=True).wait_for_publish()
    run = start("run", tmp_path, "--follow")
    first = next_entry(run, lambda entry: entry["heard"])
    later = next_entry(run, lambda entry: entry["epoch"] > first["epoch"] + 5)
    assert later["top"][0]["x"] == 7
    assert all("0" in entry["silent"] for entry in entries_in(run.stdout))


def test_entries_are_published_over_tls_with_a_password_that_is_kept_secret(
    start, broker, tmp_path
):
    secrets = broker.secure()
    reader = broker.start().client("#")
    folder = scenario(tmp_path, source=f"{broker.url}/in/{{node}}")
    options = [
        "--publish",
        f"{broker.url}/home/fire",
        "--home-assistant",
        "--follow",
        "--out",
        tmp_path / "out",
    ]
    run = start("run", folder, *options, env=os.environ | secrets)
    with repeating(lambda: reader.publish("in/1", '{"fire": 0, "clear": -2}')):
        entry = next_entry(
            run, lambda entry: entry["heard"] and any(t == "home/fire" for t, *_ in reader.heard)
        )
    wait_until(
        lambda: any(
            json.loads(text)["epoch"] >= entry["epoch"]
            for t, text, _ in reader.heard
            if t == "home/fire"
        ),
        "it",
    )
    run.popen.terminate()
    run.ends()
    published = [json.loads(text) for topic, text, _ in reader.heard if topic == "home/fire"]
    assert all(each in entries_in(run.stdout) for each in published)
    wait_until(lambda: ("home/fire/status", "offline", False) in reader.heard, "the goodbye")
    assert ("home/fire/status", "online", False) in reader.heard
    late = broker.client("homeassistant/sensor/+/config")
    wait_until(lambda: len(late.heard) == 3, "the retained announcements")
    for topic, text, _ in late.heard:
        config = json.loads(text)
        assert config["unique_id"] == topic.split("/")[2] and config["device"]["identifiers"]
        assert (config["state_topic"], config["availability_topic"]) == (
            "home/fire",
            "home/fire/status",
        )
    written = [
        run.stdout,
        run.stderr,
        *(path.read_text(errors="replace") for path in (tmp_path / "out").iterdir()),
    ]
    assert not any(PASSWORD in text for text in written)


@pytest.mark.parametrize(
    ("wrong", "said"),
    [("BELIEFMESH_MQTT_PASSWORD", "refuses us"), ("SSL_CERT_FILE", "certificate verify failed")],
)
def test_a_wrong_password_or_certificate_is_named(start, broker, tmp_path, wrong, said):
    secrets = broker.secure() | {wrong: os.devnull}
    folder = scenario(tmp_path, "path:1", f"{broker.start().url}/in")
    start("run", folder, env=os.environ | secrets).says(said)


def test_a_real_track_through_the_broker_is_as_good_as_its_recording(
    start, broker, data, write, tmp_path
):
    """At four times its pace. Each second's packets are sent early in an epoch."""
    folder, period_s = data / "ble-tracks", 0.25
    write(
        "scenario.toml",
        f"topology = '{folder}/links.csv'\nperiod = {period_s}\nmethod = 'tree'\ntimeout = 60\n"
        "[grid]\nx = [0, 20.5, 0.5]\ny = [0, 17.5, 0.5]\nz = 1.8\n[motion]\nsigma = 1.0\n"
        f"[sensors]\nmodel = 'rss'\ntable = '{folder}/sensors.csv'\nreadings = "
        f"'{broker.start().url}/{{node}}'",
    )
    seconds, truth = {}, {}
    for table, name in (seconds, "packets"), (truth, "positions"):
        for row in oracle.rows_of(folder / f"straight/{name}.csv"):
            table.setdefault(int(float(row["time"])), []).append(row)
    run, client = start("run", tmp_path, "--follow"), broker.client()
    with repeating(lambda: [client.publish(f"rx{n:02}", "-70") for n in range(1, 13)], 0.1):
        next_entry(run, lambda entry: entry["heard"] == 12)
    first, sent_in = int(time.time() / period_s) + 12, {}
    for step, (second, rows) in enumerate(sorted(seconds.items())):
        time.sleep(max(0, (first + step + 0.2) * period_s - time.time()))
        sent_in[second] = int(time.time() / period_s)
        for row in rows:
            client.publish(row["node"], row["value"])
    next_entry(run, lambda entry: entry["epoch"] > max(sent_in.values()))
    best = {entry["epoch"]: entry["top"][0] for entry in entries_in(run.stdout)}
    errors = [
        math.dist(
            [statistics.fmean(float(row[axis]) for row in truth[second]) for axis in "xy"],
            (best[epoch]["x"], best[epoch]["y"]),
        )
        for second, epoch in sent_in.items()
        if second in truth and epoch in best
    ]
    assert len(errors) > 40
    assert statistics.median(errors) == pytest.approx(1.158, abs=0.3)


def test_a_recording_can_be_published_and_followed_whole(broker, write, tmp_path):
    reader = broker.start().client("out")
    rows = [f"{epoch},0,0,{-epoch / 100}" for epoch in range(300)]
    evidence = write("in.csv", "\n".join(["epoch,node,x,y", *rows]))
    options = ["--follow", "--publish", f"{broker.url}/out", "--out", tmp_path / "out"]
    done = beliefmesh("run", "--topology=path:2", "--log-likelihoods", evidence, *options)
    assert entries_in(done.stdout) == result_in(tmp_path / "out")["epochs"]
    wait_until(lambda: len(reader.heard) == 300, "every entry")
