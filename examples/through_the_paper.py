"""The paper's models in ieng: their equations, a dual, a limit of your own, and convergence."""

import pyomo.environ as pyo

import ieng

AMBIENT_BAR = 1.01325
case = ieng.load_case("ieee33-belgian20")

# Each component says which equation it is.
model = ieng.build_model(case)
for component in model.component_objects(pyo.Constraint):
    if component.doc and component.doc.startswith("("):
        print(f"{component.local_name:<22}{component.doc}")

# The dual of the gas balance (3) is what one more MW costs at a junction.
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
pyo.SolverFactory("clarabel").solve(model)
gas, junction, evening = model.gas, 8, 18
print(f"\nThe relaxation costs {model.cost():.2f} EUR.")
price = model.dual[gas.gas_balance[junction, evening]]
print(f"Gas at junction {junction} costs {price:.2f} EUR/MWh.")

# The fuel cell there lowers the pressure at the end of its pipe. Keep that 5 mbar higher.
floor_bar = gas.pressure_squared[junction, evening].value ** 0.5 + 0.005


def keep_pressure(block: pyo.Block) -> None:
    block.floor = pyo.Constraint(expr=block.pressure_squared[junction, evening] >= floor_bar**2)


held = ieng.run(case, deterministic=True, extend_gas=keep_pressure)
replayed_bar = held.res_junction.p_bar[junction].iloc[evening] + AMBIENT_BAR
print(f"\n{held}\n\nThe floor is {floor_bar:.4f} bar, and pipeflow finds {replayed_bar:.4f} bar.")

# The paper's own method: the repaired cones, ADMM, and column-and-constraint generation.
result = ieng.run(case.replace(settings={"solver": {"formulation": "cones"}}), method="admm")
for name in ("admm", "robust", "descent"):
    print(f"\n{result.history[name].round(4)}")
print(f"\n{result.exactness_by_element.head()}")
result.plot("admm").write_html("admm.html")
