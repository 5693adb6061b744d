"""Bounds on what a node reads and holds. Each is far above real use."""

MIB = 1 << 20

HYPOTHESES_MAX = 10_000_000
DIMENSIONS_MAX = 100
LINEAR_ROWS_MAX = 2_000
STATES_MAX = 1_000
MAP_PLACES_MAX = 20_000
"""One sensor's map may have so many rows."""
WEIGHT_MIN, WEIGHT_MAX = 1e-6, 1e3
TRANSITION_LABELS_MAX = 2_000
EPOCHS_MAX = 10_000_000
EPOCH_NUMBER_MAX = 1 << 53
PERIOD_MIN_S, PERIOD_MAX_S = 0.001, 1e9
SCALE_MIN, SCALE_MAX = 1e-30, 1e30
"""These bound a sigma, and the second any other parameter, so that squares stay within float64."""
NAME_CHARS_MAX = 1_000

TABLE_BYTES_MAX = 1024 * MIB
WORKBOOK_BYTES_MAX = 256 * MIB
WORKBOOK_CELLS_MAX = 20_000_000
SCENARIO_BYTES_MAX = 1 * MIB
SCENARIO_NESTING_MAX = 100

OVERLAP_BYTES_MAX = MIB // 2
"""Of the terms of all the epochs that a node has under way, unless one alone is larger."""
LIVE_MESSAGE_BYTES_MAX = 1 * MIB
LIVE_MESSAGES_MAX = 10_000
"""For one node in one epoch."""
HEADER_BYTES_MAX = 4 * MIB
FRAME_BYTES_MAX = 256 * MIB
