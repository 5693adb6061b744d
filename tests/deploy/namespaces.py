"""Several hosts on one machine: network namespaces round a switch, with no route to anywhere else.

The switch has a namespace too, so the machine's own interfaces and firewall are never touched.
"""

import os
import secrets
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

_WAIT_S = 60
# It waits for its input to close, which happens however the process that owns the hosts ends.
_JANITOR = """
read -r _
files=$1; shift
for namespace; do
    [ -e "/run/netns/$namespace" ] || continue
    for _ in $(seq 200); do
        pids=$(ip netns pids "$namespace")
        [ -n "$pids" ] || break
        kill -KILL $pids 2>/dev/null
    done
    ip netns delete "$namespace"
done
rm -r "$files"
"""


def what_is_missing():
    """Why no `Lan` can be made here, or None if one can."""
    tools = ["ip", "ss", "nft", "unshare"]
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        return f"network namespaces need {', '.join(missing)}"
    if os.geteuid() != 0 or subprocess.run(["unshare", "--net", "true"]).returncode:
        return "network namespaces need root"
    return None


@dataclass(frozen=True)
class Host:
    name: str
    """Also its host name."""
    namespace: str
    address: str
    mac: str

    @property
    def ipv6(self):
        return f"fd77::{self.address.rpartition('.')[2]}"


@dataclass(frozen=True)
class Program:
    host: Host
    process: subprocess.Popen
    files: Path

    @property
    def stdout(self):
        return (self.files / "stdout").read_text()

    @property
    def stderr(self):
        return (self.files / "stderr").read_text()

    def finish(self, status=0, within_s=120):
        ended = self.process.wait(within_s)
        assert ended == status, f"exit status {ended}, not {status}:\n{self.stdout}\n{self.stderr}"
        return self


class Lan:
    """Use it in `with`: leaving ends every process on its hosts, and removes them.

    With `ipv6`, each host has an IPv6 address too, which its firewall does not filter.
    """

    def __init__(self, names, *, ipv6=False):
        self._prefix = f"bm{secrets.token_hex(4)}"
        self._has_ipv6 = ipv6
        self._programs = []
        self._switch = Host("switch", f"{self._prefix}-switch", "", "")
        self.hosts = {
            name: Host(name, f"{self._prefix}-{n}", f"10.77.0.{n}", f"02:00:00:00:00:{n:02x}")
            for n, name in enumerate(names, 1)
        }

    def __enter__(self):
        self._files = Path(tempfile.mkdtemp(prefix=self._prefix))
        namespaces = [host.namespace for host in (*self.hosts.values(), self._switch)]
        self._janitor = subprocess.Popen(
            ["sh", "-c", _JANITOR, "sh", self._files, *namespaces],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        try:
            self._add_namespace(self._switch)
            self._ip(self._switch, "link add lan type bridge", "link set lan up")
            for port, host in enumerate(self.hosts.values()):
                self._plug_in(host, port)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self._janitor.communicate()
        for program in self._programs:
            program.process.kill()
            program.process.wait()

    def address(self, name):
        return self.hosts[name].address

    def complaints(self):
        """Every program's standard error so far."""
        return "".join(f"--- {each.host.name}\n{each.stderr}" for each in self._programs)

    def pids(self, name):
        return list(map(int, _run("ip", "netns", "pids", self.hosts[name].namespace).split()))

    def start(self, name, *command, env=None, mounts=None):
        """`mounts` maps a path to what this program alone is to find there instead."""
        return self._start(self.hosts[name], command, env, mounts)

    def run(self, name, *command, status=0, **options):
        return self.start(name, *command, **options).finish(status)

    def firewall(self, name, *rules):
        """Replace the nftables rules for packets that come in to a host."""
        chain = "\n".join(["type filter hook input priority 0;", "iif lo accept", *rules])
        script = f"flush ruleset\ntable ip test {{\nchain input {{\n{chain}\n}}\n}}\n"
        self._nft(name, "--file", "-", input=script)

    def block(self, name, others):
        """A host hears nothing more from these."""
        self.firewall(name, *(f"ip saddr {self.address(other)} counter drop" for other in others))

    def unplug(self, name):
        """Nothing more comes from a host or reaches it, and the others are not told."""
        self._ip(self._switch, f"link set port{list(self.hosts).index(name)} nomaster")

    def connections(self, name):
        """The TCP connections that a host's processes hold: (own port, (peer's address, port))."""
        inside = ["ip", "netns", "exec", self.hosts[name].namespace]
        lines = _run(*inside, "ss", "--no-header", "--tcp", "--numeric", "--processes")
        ends = (line.split()[3:5] for line in lines.splitlines() if "users:" in line)
        return [(_address_and_port(own)[1], _address_and_port(peer)) for own, peer in ends]

    def packets_counted(self, name):
        """By the `counter` statements of a host's rules."""
        words = self._nft(name, "list", "ruleset").split()
        return sum(int(words[at + 1]) for at, word in enumerate(words) if word == "packets")

    def _nft(self, name, *arguments, **options):
        return _run("ip", "netns", "exec", self.hosts[name].namespace, "nft", *arguments, **options)

    def _start(self, host, command, env=None, mounts=None):
        files = self._files / str(len(self._programs))
        files.mkdir()
        # `ip netns exec` has mounts of its own, so these vanish with the program.
        setup = 'echo "$1" > /proc/sys/kernel/hostname; shift'
        setup += '; mount --bind "$1" "$2"; shift 2' * len(mounts or {})
        pairs = [path for target, source in (mounts or {}).items() for path in (source, target)]
        inside = ["ip", "netns", "exec", host.namespace, "unshare", "--uts"]
        words = [*inside, "sh", "-ec", f'{setup}; exec "$@"', "sh", host.name, *pairs, *command]
        with (files / "stdout").open("w") as stdout, (files / "stderr").open("w") as stderr:
            process = subprocess.Popen(
                list(map(str, words)),
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=os.environ | (env or {}),
            )
        self._programs.append(Program(host, process, files))
        return self._programs[-1]

    def _add_namespace(self, host):
        _run("ip", "netns", "add", host.namespace)
        self._ip(host, "link set lo up")

    def _plug_in(self, host, port):
        self._add_namespace(host)
        peer = f"peer name eth0 address {host.mac} netns {host.namespace}"
        self._ip(self._switch, f"link add port{port} type veth {peer}", f"link set port{port} up")
        known = [other for other in self.hosts.values() if other is not host]
        self._ip(
            host,
            f"address add {host.address}/24 dev eth0",
            "link set eth0 up",
            *(f"neighbour add {other.address} lladdr {other.mac} dev eth0" for other in known),
        )
        if self._has_ipv6:
            self._ip(
                host,
                f"address add {host.ipv6}/64 dev eth0 nodad",
                *(f"neighbour add {other.ipv6} lladdr {other.mac} dev eth0" for other in known),
            )
        self._ip(self._switch, f"link set port{port} master lan")

    @staticmethod
    def _ip(host, *commands):
        _run("ip", "-netns", host.namespace, "-batch", "-", input="\n".join(commands))


def _address_and_port(text):
    address, _, port = text.rpartition(":")
    return address.strip("[]").removeprefix("::ffff:"), int(port)


def _run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=_WAIT_S, **options)
    assert done.returncode == 0, f"{' '.join(command)}: {done.stderr}"
    return done.stdout
