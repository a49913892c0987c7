"""The limits of a pixel, and the clocks that its parts take."""

MAX_TICKS = 16_384
MAX_BINS = 256
MAX_LANES = 64
MAX_ARRAY_PIXELS = 256
MAX_VALUE_BITS = 29
MAX_DEAD_TIME_BITS = 24
MAX_CYCLES = 1 << 30
MAX_STAGES = 31
CHECK_BITS = MAX_STAGES.bit_length()
MAX_DOUBLINGS = 7
MAX_HALVINGS = 8
MAX_SCOUTS = 64
MAX_SPADS = 1024  # a power of two, for the ring in which they wait to wake
MAX_SCORE_BITS = 20

READOUT_FRACTION_BITS = 4
LOST_COUNTER_BITS = 16
MARKOV_SEED = 0x2545F491

# Clocks from a detection to the pipelined banks' first write: latch, compare and subtract,
# classify the gaps, pick the exponent, shift, add.
PIPELINE_CLOCKS = 6
# Clocks from a read address to its boundary: decode, read the RAM, pick the column, pick the pixel.
READ_LATENCY_CLOCKS = 4
# Clocks from a check's last address until its verdict shows: read (3), subtract, compare.
VERDICT_CLOCKS = 5
# Clocks from a lock until the gate follows it.
GATE_CLOCKS = 2
# A sure pixel's gate shuts at the second multiple of so many cycles after it became so.
GATE_EPOCH_CYCLES = 16
# Clocks from a detection to the pipelined scouts' word on it: read, compare, score, lead, place the window.
SCOUT_CLOCKS = 5
# Clocks before a pixel may recur in a stream engine that is not pipelined, and so between a TDC's stamps.
TDC_TURN_CLOCKS = 6
# A TDC tells two pulses apart if they begin so many clocks apart: 20 ns at 80 MHz.
TDC_LEAST_DEAD_CLOCKS = 1.6
