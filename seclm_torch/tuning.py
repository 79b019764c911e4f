"""The tuning of the default method, for both engines. It imports nothing.

Each number here was chosen by measurement and could be another. Numbers that only guard against rounding stay beside
their formulas, and those that only affect time are in `engines.cost`. Rates are in nat, and powers in units of a limit.
"""

# Steps
ROUND = 5  # steps between updates of the multipliers, the temperature and the preconditioner, and tests for convergence
SHRINK, GROW = 0.3, 2.0  # the step size's factors after a failure and after a success
LONGEST_STEP = 0.4  # relative to beamformers at full power
LONGEST_TURN = 0.5  # of a surface, in radians, as a root mean square over its elements
FEW_PAIRS, MANY_PAIRS = 3, 8  # that L-BFGS keeps: many where multipliers add curvature that the preconditioner lacks

# Stopping
SMALL_OBJECTIVE = 0.01  # the tolerance is relative to at least this share of the start's mean rate
STATIONARY = 1.0  # tolerances that a further step may promise to gain
UNSETTLED_SHARE = 0.25  # of the multipliers' bound on what can still be gained, which is loose
IDLE_ROUNDS = 3  # it also stops after this many rounds without a better point ...
NEARLY = 5.0  # ... that each came within this many tolerances

# The soft maximum over a user's listeners
FIRST_TAU = 0.3  # its first temperature, or that share of a mean rate under 1 nat
LINEAR_TAU = 0.06  # the same for a plain sum, which has no other multipliers to wait for
COOLING, LINEAR_COOLING = 0.7, 0.4  # the temperature's factor in a round whose smoothing costs more than ...
COOLING_GAIN = 0.3  # ... this share of what the round gained,
COOLING_TOLERANCE = 0.3  # this share of the tolerance,
COOLING_LAG = 2.0  # and this multiple of what the multipliers still owe
LEAST_LISTENER_SHARE = 0.01  # of an even share, so that a listener who falls behind can return

# Multipliers of the power limits and of the least rate
MULTIPLIER_STEP, SHARE_STEP = 3.0, 10.0  # the most by which each kind is multiplied or divided in a round
LEAST_PRICE = 1e-4  # of a power limit, as a share of an even price
NEAR_LIMIT = 0.9  # a power group above this load is offered at exactly its limit

# Fairness and constraints
FIRST_SOFTNESS, SOFTENING, FINAL_SOFTNESS = 1.0, 0.7, 0.01  # of the softplus; SOFTENING is the factor per round
SOFTPLUS_WIDTH = 0.1  # it bends at this share of the mean rate, times the softness squared
LEAST_SOFTNESS = 0.5  # of what has multipliers, in units of the rate that e times the power would add
SPREAD = 0.5  # the least rate is softer by this much of the rates' spread, so that no share vanishes at a poor start
LEAST_SHARE = 3e-4  # of a user in the least rate, at equal weights. With less, its rate swings freely
ADJUSTMENTS = 3  # updates of the users' powers in an offer, which level their rates or bring it within upper limits
MOST_LEVELLING = 0.2  # the logarithm of the factor on a beam that levels the rates
MOST_PRICE = 300.0  # of a constraint, in units of the largest weight. At it, the least total shortfall is sought
LEAST_CONSTRAINT_PRICE = 0.3  # per typical rate: the penalty on a relative slack is as if its price were this higher
LOWER_WIDTH, UPPER_WIDTH = 0.5, 2.5  # at first, such a price doubles in a round that misses its limit by this much
CAP_SOFTNESS = 2.0  # under a cap on a user's leakage, its listeners are told apart as for a rate of this many caps
DROPPING_COST = 2.0  # typical rates: the penalty on leaving a user no rate, however little it asks for
CREEP, SWING = 0.5, 0.5  # a price does so if it moves by more than this share of its last move, the same way or back
CREEP_MOVE = 0.05  # of the slack: under an upper limit, a longer move is no creep
HARDENING, EASING = 0.4, 0.5  # the logarithm of its penalty parameter then rises or falls by this much ...
MOST_HARDENING, MOST_EASING = 4.0, 3.0  # ... up to this much in all
MOST_RATE_HARDENING = 0.0  # for a minimum rate, whose penalty begins hard. In a large network more makes prices swing
NEAR_MISS = 0.01  # after a shortfall below this, the method goes on with levels that are tighter by this share
LOWER_POWERS = (0.3, 0.03, 1e-3, 1e-5)  # shares of the limits, at which the caller's functions are tried if they fail
UNIT_RANGE = 5.0  # a solve goes on if a unit of the caller's functions is this many times off at its result
LEAST_RATE_SHARE = 1e-6  # of the highest minimum rate: a lower one is aimed at as if it were that
MARGIN = 4e-4  # the method aims this share inside a constraint, or that much of 1 nat, and accepts a quarter of it

# The preconditioner
MULTIPLIER_FLOOR = 0.5  # of the total power's multiplier, as a share of what it would be without interference
LEAST_OWN_WEIGHT = 0.3  # of a rate in that, under the caller's objective, which may not depend on the rates at all
GROUP_FLOOR = 0.01  # of one group's part in it, as a share of an even part
PAIR_CURVATURE, TIE_CURVATURE = 0.8, 2.0  # with clusters: the weights of a leak's own curvature, and of its tie's
CURVATURE_DRAWS = 16  # the first few draws of uncertain channels are enough
SURFACE_FLOOR = 0.5  # added to the curvature of each element of a surface, as a share of their mean

# Starts
TRICKLE = 0.3  # the SNR at which anyone may hear a stream that starts off. With no power at all it could never return
MOST_TRICKLE = 1e-2  # of the total power
NOISE_SHARE = 0.5  # the power of artificial noise, as a share of the data's
SAME_VALUE = 1e-6  # starts whose objectives differ by less than this share count as one

# The search for the streams to serve. `planning.difficulty` has the budget of each kind of instance
FIXED_BEAMS_PATIENCE = 0.25  # a share of the patience: where beams avoid everyone, streams hardly interact
CROWDED = 0.75  # a load: streams and outsiders' antennas per transmit antenna
LOW_SNR, HIGH_SNR = 10**0.3, 10**1.8  # linear means
ALIKE = 0.6  # the mean overlap of users whose fading is about 0.8 correlated
TWINS, FEW_USERS = 0.8, 8  # the overlap of one pair, which matters little to the sum of more users
STREAM_BUDGET = 256  # starts x streams: in a large system the best few sets differ little, and each costs much

# The fixed point that starts a network
LARGE_NETWORK = 32  # receive antennas. Past it the fixed point is the only start, where there is room or clusters
ROOMY = 4  # transmit antennas for each receive antenna, with which nulling is nearly free
FIXED_POINT_ROUNDS, POWER_UPDATES, PRICE_UPDATES = 4, 2, 3  # the last two in each round
PRICE_EXPONENT, MOST_LOAD = 0.7, 10.0  # a price is multiplied by its load to this power, up to that load
PRICING_ROUNDS = (5, 3, 4, 8, 16)  # where the fixed point may be the answer, it is tested after each of these
LEAST_WORTH = 0.01  # of a stream's priority, so that none is switched off for good

# Designing under uncertainty
CHANNEL_DRAWS, ROWS_PER_ANTENNA = 128, 4  # of whole channels. With too few rows, beams would null just those they saw
SIGNAL_DRAWS = 32  # of the received signals, where those are drawn ...
LEAST_ANTENNAS, ANTENNAS_PER_ROW = 32, 2  # ... which is from this many transmit antennas, in all and for each user's
HOP_DRAWS = 64  # of a surface's hops, which give the covariances of the errors that they cause
STANDARD_ERRORS = 3.0  # by which a design stays inside a constraint, so that other draws find it met too
FAINT = 1e-2  # the amplitude of a user whom a start leaves out, or of an estimate that says next to nothing

# Restarts
WEAK_SHARE = 0.4  # under fairness, a user is weak if it keeps less of its intended rate
SURPLUS = 1.5  # under max-min, a user this far above the level is the mark of a plateau
WEAK_STARTS, CROWDED_STARTS = 8, 32  # the fixed starts for such an instance, with enough transmit antennas and without
FEW_STREAMS = 16  # past these, starts cost too much to take all
WEIGHT_RANGE = 100.0  # under max-min, weights that are further apart are also tried at this ratio
NO_RATE = 1e-5  # as a share of the highest intended rate

# The search for few-bit phases
COMMON_TURNS, DITHER = 8, 1.0  # roundings after a common turn; others add up to this many levels at random first
PHASE_ROUNDS, NEIGHBOURS = 8, 8  # the settings that a round solves for each parent
PARENT_ELEMENTS, MOST_PARENTS = 512, 12  # a round's parents are the first number over the elements, up to the second
JOINT_CHANGES, MOST_CHANGED = 6, 0.1  # neighbours that change several elements, and the largest share that they change
FINAL_TOLERANCE = 0.01  # of the usual one, for the beams of the setting that won

# The surface of a large network
SURFACE_PRICINGS, REPRICING_ROUNDS = 8, 2  # the most runs of the surface's steps, and the fixed point's rounds between
PRICED_STEPS, PRICED_TOLERANCE = 40, 0.2  # of a run; the second is a share of the method's tolerance
REPRICING_SHARE = 0.6  # of the way to the new prices, in their logarithms
MOST_PRICED_ELEMENTS = 4  # for each transmit antenna. With more, a step through their Gram matrix costs too much
