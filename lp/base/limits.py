"""The stated limits on input. docs/limits.md gives them to users."""

MAX_ORDER = 40  # of a moment
MAX_DEGREE = 100  # of any polynomial
MAX_NODES = 5_000  # operations in one function
MAX_DEPTH = 100  # of nesting
MAX_PIECES = 5_000  # branches of one function
MAX_ROWS = 20_000  # of the facts; a range takes two
MAX_DENSE_ROWS = 1_000  # of those that have one formula for the whole support, as a moment has
MAX_ENTRIES = 1_000_000  # bands times the rows of other facts
MAX_MOVES = 100_000  # points of the centre of a Wasserstein ball, times the rows of a shape beside it
MAX_SAMPLE = 50_000_000  # values in a sample
MAX_LATTICE = 10**36  # points of a finite lattice
MAX_DIGITS = 4_000  # in the numerator or denominator of a number
MAX_MAGNITUDE = 10**100  # of a support's end, and the inverse of its step
MAX_TEXT = 400_000  # characters in one typed expression
MAX_VALUES = 1_000_000  # rows of a curve or a what-if table
