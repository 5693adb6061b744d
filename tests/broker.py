"""A real mosquitto on loopback, and a client that keeps what it hears."""

import getpass
import os
import shutil
import socket
import subprocess

import pytest
from paho.mqtt import client as paho

from tests.commands import wait_until
from tests.needs import need

PASSWORD = "correct horse $taple"


class Broker:
    def __init__(self, folder, address):
        self.port = int(address.rpartition(":")[2])
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder, self._process, self._clients = folder, None, []
        self._is_secured = False

    def secure(self):
        """Require TLS and a password. Returns the environment that a client then needs."""
        self._is_secured, self.url = True, f"mqtts://sensor@127.0.0.1:{self.port}"
        certificate = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
            "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
        )
        for command in (
            certificate.split(),
            ["mosquitto_passwd", "-c", "-b", "users", "sensor", PASSWORD],
        ):
            subprocess.run(command, cwd=self._folder, check=True, capture_output=True)
        return {
            "SSL_CERT_FILE": str(self._folder / "cert.pem"),
            "BELIEFMESH_MQTT_PASSWORD": PASSWORD,
        }

    def start(self, also_on=None):
        secured = "certfile cert.pem\nkeyfile key.pem\npassword_file users"
        access = secured if self._is_secured else "allow_anonymous true"
        lines = f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{access}\n"
        lines += f"listener {self.port} {also_on}\n" if also_on else ""
        (self._folder / "mosquitto.conf").write_text(lines)
        self._process = subprocess.Popen(
            [program(), "-c", "mosquitto.conf"], cwd=self._folder, stderr=subprocess.DEVNULL
        )

        def listens():
            assert self._process.poll() is None, "mosquitto did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_until(listens, "mosquitto")
        return self

    def client(self, topic="none"):
        """`heard` gets the topic, text and retained flag of each message."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.heard, subscribed = [], []
        if self._is_secured:
            client.tls_set(str(self._folder / "cert.pem"))
            client.username_pw_set("sensor", PASSWORD)
        client.on_connect = lambda *_: client.subscribe(topic)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _, __, m: client.heard.append(
            (m.topic, m.payload.decode(), m.retain)
        )
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        self._clients.append(client)
        wait_until(lambda: subscribed, "a subscription")
        return client

    def stop(self):
        while self._clients:
            self._clients[-1].disconnect()
            self._clients.pop().loop_stop()
        if self._process is not None:
            self._process.kill()
            self._process.wait()


def program():
    return shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


@pytest.fixture
def broker(tmp_path, reserved_address):
    """It is not yet started."""
    need(program(), "mosquitto is not installed")
    broker = Broker(tmp_path, reserved_address)
    yield broker
    broker.stop()
