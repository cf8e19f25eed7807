"""The tuned numbers of the network models.

A number marked "answer" is a tolerance or a price, and changes the result. One marked "speed"
changes only how many solves it takes, or which of several local optima is reached.
"""

# Margins are shares of what a limit allows.
SAFETY = 0.01  # answer: kept free, as the replay resolves the blend more finely than the model
TOLERANCE = 0.0015  # answer: between the margin that a solve relied on and the true one
HELD = 0.004  # answer: a limit passed by less still holds, within the safety
LEAST_ROOM = 0.005  # answer: what a limit is taken to allow if it is just met without trade
DOUBT = 0.03  # answer: of its delay; a front may be this early or late
BLURS = 3.5  # answer: and so many standard deviations of the replay's blur
COASTING = 0.25  # answer: of the horizon; a front that is due later cannot come within it
LEAST_TRACE = 1e-5  # answer: a smaller part of the gas at an injection is not followed back
LEAST_ARRIVAL = 1e-12  # answer: of a pipe's content; less is rounding, and leads round in circles
REACH = 0.01  # answer: of what a decision may be; after a smaller move the rows still hold
# answer: kept free on top, each time the replay refutes a trade. The first covers what buoyancy in
# sloping loops was seen to cause.
BACK_OFFS = (0.015, 0.03, 0.06)

FLOW_TOLERANCE = 1e-3  # answer: the last Newton step in a flow, of the throughput
PRESSURE_TOLERANCE = 1e-5  # answer: likewise, of the highest gate's squared pressure
SETTLED = 0.01  # answer: of the largest flow; after a smaller change the blend is not solved anew
TURNS = 40  # answer: the most that blend and flow take in one sub-step
ITERATIONS = 100  # speed: before a state counts as not found
CONTRACTION = 0.2  # speed: an iteration that gains less than this gets new derivatives
STALE = 0.05  # speed: so does one whose flows have moved by this share of the throughput

RESIDENCES = 2.0  # speed: rows reach back so many times as long as gas stays in the pipes
MOST_LAGS = 16  # speed: but no more steps than this; what is older counts as given
BLEND_PLACES = 4  # speed: rows for each injection and step
KEPT_PLACES = 2  # speed: further rows, for those that a long repair has found broken
PATIENCE = 4  # speed: rounds before it keeps any
KEPT = 8  # speed: linearisations that are remembered

MOST_ERROR_MW = 3e-4  # answer: of a step's import in any network, within what the replay allows


class ConeTuning:
    """The repair of the branch-flow cones. Weights are in price scales per MWh of invented loss."""

    POWER_TOLERANCE = 2e-6  # answer: invented power in a step, as a share of the network's
    SOLVER_NOISE = 2e-7  # answer: likewise, the least that can be asked of a very large one
    VOLTAGE_TOLERANCE = 2e-6  # answer: invented squared voltage in a step
    STILL_TAP = 1e-4  # answer: the share by which a free tap may still change its branch
    SETTLED = 5e-6  # answer: the penalty's mean over the steps, as a share of the cost scale
    LEAST_VOLTAGE_SQUARED = 1e-4  # speed: keeps the tangent finite where a trial point collapses
    LEAST_WEIGHT = 0.003  # speed: enough to close a cone that costs nothing either way
    FIRST_WEIGHT = 0.45  # speed: about what wasting energy is worth in a step with a surplus
    REACTANCE_SHARE = 0.1  # speed: of the first weight, on a branch that can waste no active power
    MOST_WEIGHT = 1e7  # speed: beyond this the solver loses the real costs among its digits
    HEADROOM = 1.15  # speed: over the weight that the cone's dual shows to be enough
    KEPT_SHARE = 0.03  # speed: of the step's highest weight, so slack cannot move to a neighbour
    RAISED_SHARE = 0.1  # speed: likewise, in a step that still has slack
    GROWTH_EXPONENT = 1.5  # speed: after n failures in a row, weights grow by 1 + n to this power
    MOST_FAILURES = 3  # speed: the n at which that growth stops rising


class RelaxationTuning:
    """The relaxation that bounds the cost. Boxes are in the branches' flow scales."""

    MOST_NODE_STEPS = 2000  # speed: nodes times steps, up to which a run solves it unasked
    MOST_SCENARIOS = 3  # answer: each is a copy of the network; any choice of them gives a bound
    LEAST_VM_PU = 0.5  # answer: where no limit says more; a power flow collapses above this
    MARGIN = 2e-5  # answer: by which a cut is eased, so that the cone keeps an inside
    WIDEST_BOX = 1e3  # speed: the cut of a wider box would only cost the solver digits
    STILL = 1e-2  # speed: narrowing ends when no bound moves by more than this
    MOST_PATHS = 30  # answer: from a slack to a device, the longest first; each narrows the boxes
    MOST_PASSES = 300  # speed: of the narrowing, which goes one branch further with each
    PLAIN_SLACK = 0.01  # speed: of the network's power; a rough solve shows as much slack
    TIGHT_BAR = 1e-3  # answer: the slack of a pipe's cone that counts as none, as in the replay
    PRESSURE_PRICE = 1e-4  # answer: in cost scales, of a drop in pressure; it only closes the cones
    FIRMLY = 100.0  # answer: times that price, where the trade is given and no cost can change
    HEADROOM = 1.25  # answer: times the highest pressure without trade; no pressure rises further


class TapTuning:
    """Whole tap positions, and tap controllers. Costs are in cost scales."""

    WHOLE = 1e-3  # answer: a free position this near a whole one is taken for it
    PATH_GAP = 2e-4  # answer: for each step, what a path may lose to one that is still in doubt
    VIOLATION_DECIMALS = 4  # answer: paths whose violations agree to these are equally bad
    MOST_HALVINGS = 3  # speed: solves between whole positions, to settle such doubt
    MOST_PROBES = 7  # speed: solves after the first two, those halvings included
    DISTRUST = 0.01  # speed: the least that a position is taken to cost where a limit gave way
    SURELY = 0.01  # speed: the stretch before such a position on which its slope surely holds
    UNTRIED = 1e-4  # speed: for each position away from those tried, which breaks ties
    IMITATIONS = 4  # speed: rounds in which a discrete controller goes through the day anew
    MOST_CONTROL_ROUNDS = 25  # speed: enough to walk a usual range one position at a time


class MeterTuning:
    """The direction of the meter under a feed-in tariff. Costs are in cost scales."""

    STANDSTILL = 1e-6  # answer: of the network's power; a meter that runs less has no direction
    DOUBT = 2e-3  # answer: what may stay unknown of a step's cost between the two prices
    GAP = 1e-4  # answer: of the integer program, for each step
    MOST_HALVINGS = 4  # speed: solves at prices between the two
    MOST_POOLS = 3  # speed: the batteries that the integer program tells apart
    UNSERVED_PRICE = 10.0  # speed: in price scales, for power beyond the limit on import
    LEVEL_SLACK = 1e-6  # speed: of a capacity, for the last digits of the level that is aimed at


class GasConeTuning:
    """The gas network's limits as cones. Margins are scaled to about one."""

    TOLERANCE = 5e-6  # answer: between the margin that a solve relied on and the true one
    # answer: the share of a limit that is kept free on top of the excess, each time the dynamic
    # replay refutes a steady trade. The last leaves no room for hydrogen, so the search ends.
    BACK_OFFS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
    USUAL_SHARE = 0.03  # answer: of hydrogen by energy; margins to a lower limit are scaled up
    HELD = 4 * TOLERANCE  # answer: a limit passed by less still holds, as the replay allows more
    LEFT_OVER = 2e-4  # answer: of a plant's size, or of 1 MW; a fifth of what the replay allows
    VIOLATION_PRICE = 1e3  # answer: in cost scales, above what any limit is worth
    LEAST_DECISION = 1e-7  # answer: of the throughput; less is solver noise, and counts as none
    STALL_MARGIN = 0.9  # answer: of the hydrogen last seen to have a state, so others find it too
    NO_STALL = 100.0  # speed: in throughputs, the cap on hydrogen until a stall is met
    SPARE_PLACES = 2  # speed: limits that a step watches beyond one for each decision
    PATIENCE = 5  # speed: rounds before a step that keeps breaking a limit is damped
    FIRST_DAMPING = 0.05  # speed: the margin that a move across the whole range then costs
    DAMPING_GROWTH = 3.0  # speed: with each further round
    MOST_DAMPING = 1e6  # speed: beyond this the solver loses its digits


class GasFlowTuning:
    """Newton's method on the gas network. Flows are shares of the throughput."""

    FLOW_TOLERANCE = 1e-7  # answer: the last Newton step in a flow
    PRESSURE_TOLERANCE = 1e-8  # answer: likewise, of the highest gate's squared pressure
    LEAK = 1e-10  # answer: drawn at every node, so that an idle pipe has a direction
    LEAST_INFLOW = 1e-3 * LEAK  # answer: so that the blend is defined at a node that has none
    DRAG = 1e-10  # answer: a linear resistance, so that lossless edges in parallel share a flow
    CREEP = 1e-6  # answer: below this flow, an edge's blend passes from one end's to the other's
    ITERATIONS = 50  # speed: before a state counts as not found
    UNDAMPED_ITERATIONS = 20  # speed: an iteration that lasts longer is circling
    DAMPED_STEP = 0.5  # speed: the share of each Newton step that is then taken
    HALVINGS = 6  # speed: of a move to decisions at which no state is found
    FIRST_SECANT = 0.05  # speed: the width of the first iteration's differences, from rest
    RELATIVE_DIFFERENCE = 1e-6  # speed: the step of the first derivatives' finite differences
    LEAST_FLOW_DIFFERENCE = 1e-5  # speed: likewise, on an idle edge
    CURVATURE_DIFFERENCE = 1e-3  # speed: the step of the second derivatives' finite differences


class PowerFlowTuning:
    """Newton's method on the power network. A step's size is its largest dV / V."""

    TOLERANCE = 1e-8  # answer: the last step
    ITERATIONS = 20  # speed: before a flow counts as not found
    LONGEST_STEP = 0.5  # speed: keeps a poor start from jumping to a low-voltage solution
    STALE_JACOBIAN = 1e-3  # answer: a longer step renews the factors, which also give the slopes
    # Voltages that rise together change little, so their slope is a difference of large numbers.
    STALE_WITH_FREE_VOLTAGE = 1e-6  # answer: likewise, where a voltage is among the set points
    CHORD_ITERATIONS = 6  # speed: after these the factors are renewed in any case
    DEEPEST_FALL = 0.25  # speed: of any voltage in one move; a longer move is halved
    HALVINGS = 6  # speed: of a move to set points at which no flow is found
    PIVOT_THRESHOLD = 1e-3  # speed: prefers the diagonal, which keeps the factors sparse
    BATCH_NODES = 4000  # speed: steps are solved together until they have this many nodes


class ReducedTuning:
    """The reduced formulation. A port's scale is the flow scale of the branches at its node."""

    POWER_TOLERANCE = 5e-6  # answer: error of a step's import, as a share of the network's power
    LIMIT_TOLERANCE = 2e-6  # answer: of a squared voltage, or of twice a loading
    VIOLATION_PRECISION = 1e-3  # answer: of a violation, which only a diagnosis reads
    SETTLED = 2e-6  # answer: the last round's second-order cost per step, in cost scales
    STILL = 1e-6  # answer: in port scales; a step whose ports move less in sum keeps its flow
    ENDLESS = 2e3  # answer: of the network's power; any limit beyond half of this was left out
    TAP_SCALE = 8.0  # speed: the positions by which a tap may move, as a large move
    VOLTAGE_SCALE = 0.1  # speed: the scale of a port that sets a squared voltage
    VOLTAGE_SHIFT = 0.01  # speed: of its node's flow; voltages that rise together shift little
    LEAST_LOADING = 0.01  # speed: keeps the slope of a current finite where none flows
    NEAR = (0.004, 0.004, 0.04)  # speed: by kind of limit, the margin within which it is watched
    MOST_NEW_PEAKS = 60  # speed: limits that a step begins to watch in one round, of its peaks
    MOST_NEW_OTHERS = 4  # speed: likewise, of the broken limits beside them
    CURVED_ENTRIES = 400_000  # speed: nodes times steps times ports that get exact curvature
    LEAST_CURVED_PORTS = 4  # speed: get it in each step, however large the network
    # Curvature joins a step's batteries, and their levels join the steps, which fills the factors.
    MOST_LINKED_PORTS = 8  # speed: get exact curvature where there are more linked flows than this
    MANY_LINKS = 50  # speed: with more, only the least do; that saves a quarter of the time
    USUAL_DUALS = 10.0  # answer: in cost scales; tolerances grow with duals beyond this
    DUALS_FACTOR = 3.0  # speed: a change of the duals by this much outdates the curvature
    LEAST_DAMPING = 1e-3  # speed: in price scales for a move by one port scale
    FIRST_DAMPING = 0.1  # answer: of that, in round 1; a tie can then move active power by a scale
    FAILED_DAMPING = 0.1  # speed: the least after a move that found no power flow
    CREEP_DAMPING = 0.03  # speed: the least in a step whose moves no longer gain anything
    DAMPING_GROWTH = 4.0  # speed: in a step that swings back; it falls by half as much
    SWING = 0.5  # speed: a move swings if it undoes more than this of the one before
    FREE_REVERSALS = 5  # speed: each further turn of an unphysical step doubles its least damping
    MOST_DAMPING = 1e5  # speed: beyond this the solver loses its digits


class ReactiveLimitTuning:
    """The states of gens under `enforce_q_lims`. Prices are in cost scales."""

    TOLERANCE_MVAR = 1e-5  # answer: by which a gen may pass its limit before it lets go
    VOLTAGE_TOLERANCE = 1e-6  # answer: of its squared voltage, before it holds that again
    FIRST_PRICE = 0.1  # speed: on the border between two states, once it was crossed both ways
    GROWTH = 4.0  # speed: with each further crossing
    MOST_PRICE = 1e4  # speed: beyond this the solver loses its digits


class CommitmentTuning:
    """The search for the converters' modes, in shares of the achievable saving."""

    GAP = 0.002  # answer: of the saving, how close to the best pattern the search has to come
    LEAST_SAVING = 0.01  # answer: in cost scales; a gap is never sought of less than this
    LEAST_ROUNDS = 3  # answer: patterns that may be tried, however large the program
    LATER_ROUNDS = 1  # answer: likewise, once scenarios have been added to the first
    FAR = 0.05  # answer: of the achievable; a wider gap makes a later search work as the first
    RETHINK = 0.1  # answer: of the achievable; with taps, scenarios must add this for a new search
    WORK = 10_000  # answer: variables times patterns, up to which a small program tries more
    MOST_ROUNDS = 40  # answer: however small it is
    ANSWER_ROUNDS = 3  # answer: patterns that an operator tries against one set of planes
    ANSWER_GAP = 0.1  # answer: of the least saving; a pattern that saves less is not worth a change


class NearestTuning:
    """The distance from a given schedule, in which a MWh of active power costs one price scale."""

    SECOND = (
        3e-3  # answer: of a Mvarh; the active change can exceed its least by this share of them
    )
    THIRD = 3e-4  # answer: of the costs; a tenth of that, and still above the solver's noise
    FINENESS = 0.01  # answer: of the usual damping, which would hold back a move for the third aim
    POSITION = 0.1  # answer: of the network's power: the Mvar that one tap position counts as
    POSITION_PU = 0.0125  # answer: the change of a voltage set point that counts as one position
    WIDEST_WEIGHT = 30.0  # answer: in price scales; against more, limits would give way
