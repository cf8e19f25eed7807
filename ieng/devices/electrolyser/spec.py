"""An electrolyser's data."""

from collections.abc import Iterator

from ieng.devices.converter import COSTS, ConverterKind
from ieng.devices.kind import Inputs, Look


class _Electrolysers(ConverterKind):
    def problems(self, inputs: Inputs) -> Iterator[str]:
        gas = inputs.setting("gas")
        if gas and self.entries(inputs) and gas.max_h2_percent is None:
            yield (
                "an electrolyser needs a hydrogen limit. Set max_h2_percent under [gas], "
                "by volume; 2, 10 and 20 are usual."
            )


ELECTROLYSER = _Electrolysers(
    package="ieng.devices.electrolyser",
    table="electrolyser",
    key="electrolyser",
    owner="gas",
    nets=("power", "gas"),
    product="power",
    private=COSTS,
    power_table="load",
    gas="hydrogen",
    look=Look("Electrolyser", "Electrolysers", "#009e73", "triangle-up", "power drawn"),
)
