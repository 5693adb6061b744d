"""A name server for a `Lan`: `python name_server.py ADDRESS ZONE.json`.

The zone maps names to lists of addresses, and is read for each query. While it is `null`, queries
get no answer, and each one's sender is printed.
"""

import ipaddress
import json
import socket
import struct
import sys
from pathlib import Path

HEADER_BYTES = 12
RECORD_TYPES = {4: 1, 6: 28}  # A and AAAA, by IP version
ANSWER, NO_SUCH_NAME = 0x8580, 0x8583
NAME_IN_QUESTION = 0xC000 | HEADER_BYTES


def answer(query, zone):
    labels, at = [], HEADER_BYTES
    while length := query[at]:
        labels.append(query[at + 1 : at + 1 + length].decode())
        at += 1 + length
    name, (wanted,) = ".".join(labels), struct.unpack_from("!H", query, at + 1)
    records = [
        struct.pack("!HHHIH", NAME_IN_QUESTION, wanted, 1, 0, len(each.packed)) + each.packed
        for each in map(ipaddress.ip_address, zone.get(name, []))
        if RECORD_TYPES[each.version] == wanted
    ]
    counts = struct.pack("!5H", ANSWER if name in zone else NO_SUCH_NAME, 1, len(records), 0, 0)
    return query[:2] + counts + query[HEADER_BYTES : at + 5] + b"".join(records)


def main(address, zone_file):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
        server.bind((address, 53))
        print("ready", flush=True)
        while True:
            query, sender = server.recvfrom(512)
            if (zone := json.loads(Path(zone_file).read_text())) is None:
                print("ignored", sender[0], flush=True)
            else:
                server.sendto(answer(query, zone), sender)


if __name__ == "__main__":
    main(*sys.argv[1:])
