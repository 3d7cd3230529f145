"""Drawing a front on a line, which drifts slowly while something just as slow reshapes it."""

from tests.campaign.drawing import Dice


def _reshape(dice, config, end):
    """Deepen or flatten the wells, through F in t, a slow field or a source."""
    model, potential, size = config["model"], config["potential"], dice.signed(0.1, 0.5)
    shape = dice.choice(("u^2/2", "u^4/4", "cos(u)", "-log(1 + u^2)"))
    ramp = dice.choice((f"t/{end}", f"sin(4*t/{end})", f"(t/{end})^2"))
    way = dice.choice(("time", "field", "source") if model["nonconserved"] else ("time", "field"))
    if way == "time":
        potential["F"] += f" + {size}*{ramp}*{shape}"
    elif way == "source":
        model["source"] = f"{size}*{ramp}*{dice.choice(('u', 'tanh(u)'))}"
    else:
        potential["F"] += f" + {size}*{dice.choice(('b', 'b^2', 'sin(b)'))}*{shape}"
        potential["F"] = potential["F"].replace("u", "a")
        model |= {"fields": ["a", "b"], "nonconserved": ["a"] * len(model["nonconserved"]) + ["b"]}
        model["mobility"] = {"a": model["mobility"], "b": dice.size(1e-3, 0.1) / end}
        if "velocity" in model:  # b must diffuse, or the flow is too fast for it
            model["gamma"] = {"a": 1, "b": round(1 / model["mobility"]["b"])}
        model["source"] = {"b": f"2*{ramp}/{end}"}
        config["initial"]["u"] = {"a": config["initial"]["u"], "b": 0}


def draw(seed):
    dice = Dice(seed)
    end, way = dice.size(1e3, 1e5), dice.number(1, 3)
    config = {
        "domain": {"length": [16], "cells": [dice.randint(32, 40)], "periodic": [False]},
        "model": {"gamma": 1, "mobility": dice.size(0.3, 3), "nonconserved": []},
        "potential": {"F": "(1 - u^2)^2/4"},
        "boundary": {"kind": dice.choice(("neumann", "dynamic"))},
        "initial": {"u": "tanh((x - 9)/1.4)"},
        "time": {"end": end, "tolerance": dice.size(1e-6, 1e-3)},
        "output": {"every": end / dice.choice((1, 1, 3))},
        "solver": {"engine": dice.choice(("snes", "fused"))},
    }
    if dice.chance(0.6):
        config["model"]["nonconserved"] = ["u"]
        config["potential"]["F"] += f" - {way / 2 / end / config['model']['mobility']:.3g}*u"
    else:  # a flow carries a domain round
        config["domain"]["periodic"], config["boundary"] = [True], {}
        config["model"]["velocity"] = [f"{way / end:.3g}"]
        config["initial"]["u"] = "tanh(2*cos(pi*x/8))"
    _reshape(dice, config, end)
    return config
