"""How a sensor's states are spelt, so that a log, a broker and a calibration agree on them."""

import contextlib

UNAVAILABLE = "unavailable"
"""With this word a sensor says that it has no value any more, which ends its hold."""

_SYNONYMS = {
    **dict.fromkeys(["true", "yes", "1"], "on"),
    **dict.fromkeys(["false", "no", "0"], "off"),
    "unknown": UNAVAILABLE,
}


def state_named(text: str) -> str:
    """Return the one spelling of a state: `True` and `1.0` are `on`, and `2.0` is `2`."""
    state = text.strip().casefold()
    with contextlib.suppress(ValueError):
        state = f"{float(text) + 0.0:.15g}"
    return _SYNONYMS.get(state, state)
