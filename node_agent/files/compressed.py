"""Compressed files, which are read as what they hold."""

import importlib
import io
import zlib
from pathlib import Path

from node_agent.errors import InputError
from node_agent.limits import MIB

_SUFFIXES = (".gz", ".bz2", ".xz")
_MODULE_BY_START = {
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ\0": "lzma",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
}


def unpacked_name(path: Path) -> Path:
    """`links.gml.gz` as `links.gml`, whose suffix and stem say what the file holds."""
    return path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path


def unpacked(data: bytes, bytes_max: int) -> bytes:
    """What gzip, bzip2 or xz data holds. Other data is returned as it is."""
    name = next((name for start, name in _MODULE_BY_START.items() if data.startswith(start)), None)
    if name is None:
        return data
    try:
        module = importlib.import_module(name)
    except ImportError:
        raise InputError(f"this Python was built without {name}; unpack the file") from None
    try:
        # Measured before it is kept, so that a small file cannot claim much memory.
        with module.open(io.BytesIO(data)) as stream:
            while stream.read(MIB):
                if stream.tell() > bytes_max:
                    break
            else:
                return bytes(module.decompress(data))
    except (OSError, EOFError, ValueError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise InputError("the compressed file is damaged or cut short") from None
    raise InputError(f"unpacked, the file is larger than the limit of {bytes_max // MIB:,} MiB")
