"""The tuned numbers of the network models.

A number marked "answer" is a tolerance or a price, and changes the result. One marked "speed"
changes only how many solves it takes, or which of several local optima is reached.
"""


class ConeTuning:
    """The repair of the branch-flow cones. Weights are in price scales per MWh of invented loss."""

    POWER_TOLERANCE = 2e-6  # answer: invented power in a step, as a share of the network's
    VOLTAGE_TOLERANCE = 2e-6  # answer: invented squared voltage in a step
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


class GasConeTuning:
    """The gas network's limits as cones. Margins are scaled to about one."""

    TOLERANCE = 5e-6  # answer: between the margin that a solve relied on and the true one
    HELD = 4 * TOLERANCE  # answer: a limit passed by less still holds, as the replay allows more
    BREACH_PRICE = 1e3  # answer: in cost scales, above what any limit is worth
    LEAST_DECISION = 1e-7  # answer: of the throughput; less is solver noise, and counts as none
    STALL_MARGIN = 0.9  # answer: of the hydrogen last seen to have a state, so others find it too
    NO_STALL = 100.0  # speed: in throughputs, the cap on hydrogen until a stall is met
    SPARE_PLACES = 2  # speed: limits that a step watches beyond one for each decision
    FUEL_OVERSHOOT = 2.0  # speed: pressure falls faster than its slope at rest says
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
