"""On and off under ADMM, from the power operator's side. Each operator commits its own converters.

An owner needs to know what other quantities would cost its partner. The power operator learns that
by asking for offers, and tells its own cost as planes. Neither learns the other's rules.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats
from ieng.bargaining import tuning
from ieng.bargaining.messages import (
    CommitmentAnswer,
    CommitmentProposal,
    CostPlane,
    QuantityOffer,
    QuantityProposal,
)
from ieng.model.commitment import Commitment, Plane
from ieng.model.trade import Converters, TradeTerms
from ieng.solver.repair import Progress, RepairedProgram

_PLANE_DECIMALS = 6  # more would only lengthen the message


@dataclass(frozen=True)
class Committing:
    """`unit` [row, step] is the unit of ADMM's penalty, and `ceiling_mw` the most of the trade."""

    commitment: Commitment
    solver: RepairedProgram
    terms: TradeTerms
    devices: Converters
    unit: Floats
    ceiling_mw: Floats
    offer: Callable[[QuantityProposal], QuantityOffer]
    propose: Callable[[CommitmentProposal], CommitmentAnswer] | None  # if the other side commits

    def revise(self, trade: Floats) -> Floats | None:
        """Let both choose anew, after a round that ended on `trade`. None if neither changes."""
        self.commitment.outer.add_cuts()
        ours = self._commit(trade) if self.commitment else None
        theirs = self._let_commit(trade if ours is None else ours)
        return ours if theirs is None else theirs

    def _commit(self, trade: Floats) -> Floats | None:
        own = self.devices.buys_gas
        if self.commitment.pattern is None:
            for share in tuning.OWN_PROBES:
                self._probe(np.where(own[:, None], share * self._reach_mw, trade))
        return self.commitment.answer(self._gas_planes(trade), trade, own, self._solve_near)

    def _let_commit(self, trade: Floats) -> Floats | None:
        if self.propose is None:
            return None
        theirs = ~self.devices.buys_gas
        targets = [trade]
        targets += [np.where(theirs[:, None], s * self._reach_mw, trade) for s in tuning.PROBES]
        for target in targets:
            self._probe(target)
        planes = [
            CostPlane(
                cost=cost.round(_PLANE_DECIMALS).tolist(),
                slope_per_mw=slopes.round(_PLANE_DECIMALS).tolist(),
            )
            for cost, slopes in self.commitment.planes(len(targets), theirs, trade)
        ]
        answer = self.propose(CommitmentProposal(quantity_mw=trade.tolist(), planes=planes))
        return np.array(answer.quantity_mw) if answer.changed else None

    def _gas_planes(self, trade: Floats) -> list[Plane]:
        """The price of the first fuel, and a wall where the gas network can give no more."""
        own, penalty = self.devices.buys_gas[:, None], tuning.PROBE_PENALTY * self.unit
        offers, prices = [], []
        for share in (tuning.FIRST_FUEL, 1.0):
            target = np.where(own, share * self._reach_mw, trade)
            proposal = QuantityProposal(target_mw=target.tolist(), penalty=penalty.tolist())
            offers.append(np.array(self.offer(proposal).quantity_mw))
            prices.append(own * penalty * (target - offers[-1]))
        excess = prices[1] - prices[0]
        is_short = excess > tuning.SHORT_OF_GAS * self.unit * self.devices.scale_mw
        wall = tuning.WALL * excess * is_short
        return [(0 * trade[0], prices[0]), (-(wall * offers[1]).sum(axis=0), prices[0] + wall)]

    @property
    def _reach_mw(self) -> Floats:
        return np.minimum(self.ceiling_mw, self.devices.scale_mw)

    def _probe(self, target: Floats) -> None:
        self._solve_near(target)
        self.commitment.outer.add_cuts()

    def _solve_near(self, target: Floats) -> None:
        self.terms.set(0 * target, tuning.PROBE_PENALTY * self.unit, target)
        self.solver.solve(Progress.PHYSICAL)
