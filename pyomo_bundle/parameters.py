"""The parameters that tune the search, each with its reason. No result's validity depends on one.

Seconds are those of `Budget`: on the clock, or counts of work in a deterministic solve.
"""

# Sharing out the time
NONZEROS_A_SECOND = 200_000  # the standard time slice gets a sub-MIP through presolve
SHORTEST_SLICE = 0.5  # seconds; below this, setting up a sub-MIP takes most of them
OVERRUN = 3.0  # times its slice or its past, in which a worker may finish a call that it has begun
REWARD = 10.0  # times the root of the gap closed lately, so closing 1% doubles a worker's share
MEMORY = 0.7  # of earlier gains at each step, so about three steps count
LARGEST_GAIN = 0.3  # share of the gap; one lucky step must not starve the others
PROMISE = 30.0  # the weight of a bound that is on course, which leaves the others about a quarter
NEGLIGIBLE = 0.02  # share of the gap; a gain or a forecast below this changes no course
WIDEST_GAP = 0.02  # relative; a wider one says more about the solution than about the bound
FUTILE = 8.0  # our proofs get so many times less time while HiGHS's bound is well ahead
LAST_SHARE = 0.3  # of a time limit, in which the search for solutions comes first
LONGEST_REST = 3.0  # times the others' time, that a search without gains leaves to HiGHS's threads
ROOT_CALLS, BARRIER_STEPS = 100, 40  # that a dual and a barrier method usually take
CANDIDATES = 4  # decompositions that are tried at most; later ones have never led
SMALL_MODEL = 20_000  # nonzeros; HiGHS may solve it, or its LP, before a process has started

# HiGHS on the whole model
SPRINT = 0.3  # seconds in which it tries a small model on a thread, while a process starts
HEAD_START = (
    1.0  # seconds that it works unheard, where the call has something for the decomposition
)

# The dual at a node
NODE_CALLS = 30  # oracle calls that it usually takes
MIN_CALLS = 4  # fewer give no aggregate to speak of
NODE_SHARE = 0.03  # of the gap, as its tolerance; more precision would decide nothing
COARSEST = 1e-3  # that tolerance at most, or the aggregate would mislead
STRONG_BRANCHES = 6  # sums of each kind that are tried on the LP; each costs two warm solves

# Improving solutions
SUB_MIP_SHARE = 0.4  # of a time slice; many small sub-MIPs beat a few large ones
SHRINKING, GROWTH = 1.4, 1.25  # a neighbourhood's size settles where it takes about half a slice
MANY_CONTINUOUS = 5000  # beyond these, a sub-MIP gets only the continuous columns near its integers
WALK_STEPS = 6  # of the random walk that finds a region, which then spans a few rows
COUPLING_PULL = 20  # without it, that walk would stay within one block
MOST_CONTINUOUS = 0.1  # share of the columns; one at a time, they are hard to get right

# Building solutions
GUIDE_GAP = 1e-5  # relative; an LP that is solved so far tells which integers are decided
DECIDED = 1e-4  # this near to an integer counts as one; an aggregate is only approximate
LEAK = 0.01  # unless its rows would then miss so much, in units in which values are about 1
DIVE_SHARE = 0.25  # of the fractional integers, rounded between two LPs; so a dive takes about ten
RETREATS = 4  # in one pass; with more, another pass is the better try
FEW_INTEGERS = 120  # with no more left open, a sub-MIP is quicker than further rounding
CORRECTION = 0.2  # how far a placement's prices go towards what their rows turned out to cost
DIVING_SHARE, DIVING_STEPS = 0.75, 15  # of its slice, which leaves time to finish; and steps in it
POINTS_READ, PROPOSALS = 200, 8  # first stages; each proposal costs a solve of all scenarios as LPs
THRESHOLDS = 0.45, 0.25, 0.1, 0.001  # above which a switch goes on; too few may leave no solution
MINOR = 0.01  # the weight of binaries that follow, such as starts, and the gap in rounding a block
