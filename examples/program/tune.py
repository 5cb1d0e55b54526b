"""Tune an LETKF on the program ./lorenz96. Start it in the folder that has the program and start.npy."""

import twinrun

model = twinrun.program(
    ["./lorenz96", "{input}", "{output}", "{start}", "{end}", "{forcing}"],
    template="start.npy",
    parameters={"forcing": 8},
    periodic=["x"],
)
spec = {
    "model": model,
    "truth": {"spinup": 10},
    "observations": {"interval": 0.2, "noise_std": 1},
    "filter": {"name": "enkf", "particles": 7},
    "ensemble": {"members": 1, "initial_std": 1},
    "time": {"dt": 0.05, "end": 8, "burn_in": 2},
    "search": {
        "over": {
            "filter.inflation": {"low": 1, "high": 1.8},
            "filter.localization_radius": {"low": 0.5, "high": 10},
        },
        "budget": 40,
    },
}

if __name__ == "__main__":
    print(twinrun.run(spec, "tuned.zarr", progress=True).statistics()["answer"])
