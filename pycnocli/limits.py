"""Sizes past which a job is refused before anything is allocated. All lie well above real use."""

MAX_UNITS = 2_000_000
MAX_VERTICES = 50_000_000
MAX_CELLS = 16_384**2
MAX_FLOW_GRID = 8_192
MAX_UNPACKED_BYTES = 8 * 2**30
MAX_JSON_DEPTH = 200
