"""Runs in EMHASS's own venv, offline. It reads plan requests on standard input, and prints seconds and bills."""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


def optimiser_for(request: dict) -> Optimization:
    root, log, battery = Path(emhass.__file__).parent, logging.getLogger("emhass"), request["battery"]
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data/associations.csv"}
    config = json.loads((root / "data/config_defaults.json").read_text()) | {
        "optimization_time_step": request["step_minutes"],
        "num_threads": 1,
        "number_of_deferrable_loads": 0,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 30_000,
        "maximum_power_to_grid": 30_000,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["max_charge_kw"],
        "battery_discharge_power_max": 1000 * battery["max_discharge_kw"],
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "battery_minimum_state_of_charge": 0,
        "battery_maximum_state_of_charge": 1,
    }
    params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, log))
    settings, steps = utils.get_yaml_parse(params, log), len(request["load_kw"])
    return Optimization(*settings, "buy", "sell", "profit", paths, log, num_timesteps=steps)


requests = json.load(sys.stdin)
optimiser, results = optimiser_for(requests[0]), []
for request in requests:
    load, pv, buy, sell = (np.array(request[name]) for name in ("load_kw", "pv_kw", "import_price", "export_price"))
    times = pd.date_range(request["start"], periods=len(buy), freq=f"{request['step_minutes']}min")
    full = request["battery"]["soc_kwh"] / request["battery"]["capacity_kwh"]
    began = time.perf_counter()
    plan = optimiser.perform_optimization(pd.DataFrame(index=times), 1000 * pv, 1000 * load, buy, sell, full, 0.0)
    seconds, grid_kwh = time.perf_counter() - began, plan["P_grid"].to_numpy() / 1000 * request["step_minutes"] / 60
    results.append({"seconds": seconds, "bill": float(np.where(grid_kwh > 0, buy, sell) @ grid_kwh)})
print(json.dumps(results))
