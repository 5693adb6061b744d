"""Arrays as PNG pictures that are embedded in the page."""

import base64
import io

import numpy as np
from PIL import Image

from coordinator.report.markup import Html, tag
from node_agent.fusion.vectors import Vector

DECADES = 4
_SHADES = 48
_RAMP = ["#10142b", "#2c1a5c", "#662479", "#a83277", "#e2555f", "#fb9a5f", "#fdf0b0"]
_STOPS = np.array([list(bytes.fromhex(colour[1:])) for colour in _RAMP])
_ALONG = np.linspace(0, len(_RAMP) - 1, _SHADES)
_COLOURS = np.column_stack([np.interp(_ALONG, range(len(_RAMP)), part) for part in _STOPS.T])
_NO_VALUE = bytes([128, 132, 144])
_PALETTE = _COLOURS.round().astype(np.uint8).tobytes() + _NO_VALUE


def pooled(values: Vector, most: int, axis: int = 0) -> Vector:
    """Shrink an axis to `most` values. Each is the largest of its stretch, so no peak is lost."""
    size = values.shape[axis]
    if size <= most:
        return values
    return np.maximum.reduceat(values, np.arange(most) * size // most, axis)


def png_uri(brightness: Vector) -> str:
    """Encode values from 0 to 1 as a picture, with the first row at the top. NaN is grey."""
    shades = np.nan_to_num(np.rint(brightness.clip(0, 1) * (_SHADES - 1)), nan=_SHADES)
    picture, png = Image.fromarray(shades.astype(np.uint8)), io.BytesIO()
    picture.putpalette(_PALETTE)
    picture.save(png, "PNG")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def heat_uri(cells: Vector) -> str:
    """Encode a grid's probabilities as a picture, with y upwards and on a logarithmic scale."""
    relative = np.maximum(cells[::-1] / cells.max(), 10.0**-DECADES)
    return png_uri(1 + np.log10(relative) / DECADES)


def colour_scale(low: str, high: str) -> Html:
    ramp = tag("i", style=f"background:linear-gradient(90deg,{','.join(_RAMP)})")
    return tag("p.scale", low, ramp, high)
