"""Arrays as PNG pictures that are embedded in the page."""

import base64
import struct
import zlib

import numpy as np

from coordinator.report.markup import Html, tag
from node_agent.fusion.vectors import Vector

_SHADES = 48
_RAMP = ["#10142b", "#2c1a5c", "#662479", "#a83277", "#e2555f", "#fb9a5f", "#fdf0b0"]
_STOPS = np.array([list(bytes.fromhex(colour[1:])) for colour in _RAMP])
_ALONG = np.linspace(0, len(_RAMP) - 1, _SHADES)
_COLOURS = np.column_stack([np.interp(_ALONG, range(len(_RAMP)), part) for part in _STOPS.T])
_NO_VALUE = bytes([128, 132, 144])
_PALETTE = _COLOURS.round().astype(np.uint8).tobytes() + _NO_VALUE


def pooled(values: Vector, most: int, axis: int = 0) -> Vector:
    """At most `most` along the axis. Each is the largest of its stretch, so no peak is lost."""
    size = values.shape[axis]
    if size <= most:
        return values
    return np.maximum.reduceat(values, np.arange(most) * size // most, axis)


def png_uri(brightness: Vector) -> str:
    """Rows from the top down, with values from 0 to 1. NaN is grey."""
    height, width = brightness.shape
    shades = np.nan_to_num(np.rint(brightness.clip(0, 1) * (_SHADES - 1)), nan=_SHADES)
    rows = np.zeros((height, 1 + width), np.uint8)  # each starts with its filter, which is none
    rows[:, 1:] = shades
    chunks = {
        b"IHDR": struct.pack(">2I5B", width, height, 8, 3, 0, 0, 0),  # 8 bits into a palette
        b"PLTE": _PALETTE,
        b"IDAT": zlib.compress(rows.tobytes()),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
        for kind, body in chunks.items()
    )
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def colour_scale(low: str, high: str) -> Html:
    ramp = tag("i", style=f"background:linear-gradient(90deg,{','.join(_RAMP)})")
    return tag("p.scale", low, ramp, high)
