"""Schedule the bundled day, and write the result with its report."""

import ieng

case = ieng.load_case("ieee33-belgian20")
result = ieng.run(case, deterministic=True)  # without this, the deal holds under forecast error
print(result)
print(result.schedule.filter(regex="electrolyser|fuel_cell").round(3))
result.save("ieng-first-run")
