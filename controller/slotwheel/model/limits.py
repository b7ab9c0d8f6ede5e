"""The largest input that slotwheel takes. Each is well above real use."""

MAX_NODES = 200_000
MAX_DEPTH = 200
MAX_SLAS = 1_000_000
MAX_TABLE_SLOTS = 65_536
MAX_ID_CHARACTERS = 256

# These keep every quantity, and every sum of them over a replay, within 64 bits.
MAX_RATE_BPS = 10**13
MAX_SIZE_BITS = 8 * 10**9
MAX_SLOT_NS = 10**10
MAX_DEADLINE_NS = 3600 * 10**9
MAX_DURATION_NS = 100 * 365 * 86_400 * 10**9
MAX_UTILITY = 10**12

MAX_BACKUPS = 16
MAX_ADDRESSES = 64
# A link that loses more than this share of its grants counts as down.
MAX_LOSS = 0.5
LEAST_ERROR_RATE = 1e-12
MAX_ERROR_RATE = 0.5
