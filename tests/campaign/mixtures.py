"""Drawing a problem with one to four fields: each as drawing.py draws one, and what joins them."""

import itertools
import math
import re

import numpy as np

from tests.campaign import conditions, drawing, fronts
from tests.campaign.drawing import WITH_THETA, Dice, Wells
from tests.campaign.tables import potential_text

FIRST_SEED = 10_000  # those below it have one conserved field, and no wall's own value
FIRST_SLAVED = 20_000  # from here on, the fields follow an F that changes far slower than they can
FIRST_FRONT = 30_000
NAMES = "a", "b", "c", "eta"


def problem(seed):
    if seed >= FIRST_FRONT:
        return fronts.draw(seed)
    return drawing.draw(seed) if seed < FIRST_SEED else _Mixture(seed).draw()


def _renamed(text, name):
    return re.sub(r"\bu\b", name, text) if isinstance(text, str) else text


def _correlations(dice, count):
    """A symmetric matrix with ones on its diagonal, which is positive definite."""
    matrix = np.eye(count)
    for i, j in itertools.combinations(range(count), 2):
        matrix[i, j] = matrix[j, i] = dice.chance(0.8) * dice.number(-0.8, 0.8) / (count - 1)
    return matrix


class _Mixture:
    def __init__(self, seed):
        self.dice = dice = Dice(seed)
        count = dice.choice((1, 2, 2, 2, 3, 3, 4))
        self.names = list(NAMES[:count]) if count > 1 else ["u"]
        self.conserved = [name for name in self.names if dice.chance(0.7 if count > 1 else 0.4)]
        self.potential, self.wells = self._potential()
        self.domain, self.faces, self.lengths = drawing._domain(dice)
        if len(self.lengths) == 1:
            self.domain["cells"] = [max(6, self.domain["cells"][0] * 2 // max(2, count))]
            self.domain["length"] = self.lengths = [round(self.domain["cells"][0] * 0.8, 2)]
        self.gamma = {}
        for name, wells in self.wells.items():
            cells = dice.size(4.5, 8) / (1 if len(self.lengths) == 1 else 1.2)  # in an interface
            self.gamma[name] = float(f"{(cells / wells.width) ** 2:.3g}")
        self.is_slaved = seed >= FIRST_SLAVED
        self.horizon = "long" if self.is_slaved else dice.pick(short=1, usual=8, long=1)
        ends = {"short": (1e-6, 0.1), "usual": (1, 60), "long": (300, 1e5)}[self.horizon]
        self.end = dice.size(*(4 * min(self.gamma.values()) * one for one in ends))
        self.driven = dice.chance(0.5) and not self.is_slaved
        self.mobility = self._mobility()

    def _phi(self, name=None):
        """A field, or a wall's own value, scaled to about ±1. Without a name, it is any field."""
        name = name or self.dice.choice(self.names)
        wells = self.wells[name.removesuffix("_wall")]
        return f"(({name} - {wells.centre})/{wells.half})"

    def _table(self, by_name):
        """A table by name, or if possible and by chance one value for all."""
        values = list(by_name.values())
        is_uniform = values == values[:1] * len(self.names)
        return values[0] if is_uniform and (len(values) == 1 or self.dice.chance(0.7)) else by_name

    def _flory_huggins(self):
        dice, count = self.dice, len(self.conserved) + 1
        chi = np.zeros((count, count))
        for i, j in itertools.combinations(range(count), 2):
            chi[i, j] = chi[j, i] = dice.number(0.5, 3.4)
        chi[0, 0] = dice.chance(0.2) * dice.number(-1, 1)
        table = {"chi": chi.tolist()}
        if dice.chance(0.5):
            table["sizes"] = [dice.size(0.7, 1.8) for _ in range(count)]
        half = round(0.95 / count / (count - 1), 3)
        return table, Wells({}, round(1 / count, 3), half, 2.0, True, False)

    def _potential(self):
        dice, wells, terms, self.fractions = self.dice, {}, [], []
        if len(self.names) > 1 and self.conserved and dice.chance(0.35):
            (table, each), self.fractions = self._flory_huggins(), self.conserved
            wells = dict.fromkeys(self.conserved, each)
            if self.conserved == self.names and dice.chance(0.7):
                return table, wells
            terms = [potential_text(table, self.conserved)]
        for name in (name for name in self.names if name not in wells):
            wells[name] = drawing._potential(dice)
            while wells[name].centre > 1 and name not in self.conserved:  # a film would run off
                wells[name] = drawing._potential(dice)
            terms.append(_renamed(potential_text(wells[name].table), name))
        if len(self.names) == 1:
            return wells["u"].table, wells
        self.wells = {name: wells[name] for name in self.names}
        pairs = [pair for pair in itertools.combinations(self.names, 2) if dice.chance(0.7)]
        terms += [self._coupling(*pair) for pair in pairs]
        return {"F": " + ".join(terms)}, self.wells

    def _coupling(self, *pair):
        """A term in two fields, which is too weak to leave the energy without a lower bound."""
        dice, (a, b) = self.dice, map(self._phi, pair)
        wells = [self.wells[name] for name in pair]
        size = 0.3 * min(one.half for one in wells) ** 2 / (len(self.names) - 1)
        shapes = [f"{a}^2*{b}^2", f"({a} - {b})^2", f"exp(-({a} - {b})^2)", f"sin({a})*tanh({b})"]
        shapes += [f"max({a} + {b} - 0.3, 0)^2", f"{a}^2/(1 + {b}^2)"]
        shapes += [f"{a}*{b}"] * 3 * all(one.has_phases for one in wells)
        return f"{dice.size(size / 10, size)}*{dice.choice(shapes)}"

    def _full(self, diagonal, among, factor=lambda: ""):
        """A matrix with this diagonal, in which the fields `among` are coupled."""
        matrix = np.diag([diagonal[name] for name in self.names]).tolist()
        shares = _correlations(self.dice, len(among))
        for (k, a), (n, b) in itertools.combinations(enumerate(among), 2):
            entry = float(f"{shares[k, n] * math.sqrt(diagonal[a] * diagonal[b]):.3g}")
            i, j, varies = self.names.index(a), self.names.index(b), factor()
            matrix[i][j] = matrix[j][i] = f"{entry}*{varies}" if entry and varies else entry
        return matrix

    def _mobility(self):
        dice, names = self.dice, self.names
        kind = dice.pick(one=2, table=2, own=2, shared=2, matrix=3, varying=3)
        sizes = {name: dice.size(0.3, 3) for name in names}
        if self.fractions and dice.chance(0.4):
            size, matrix = dice.size(1, 10), self._full(sizes, [])
            for a, b in itertools.product(self.fractions, repeat=2):
                entry = f"{size}*{a}*(1 - {a})" if a == b else f"-{size}*{min(a, b)}*{max(a, b)}"
                matrix[names.index(a)][names.index(b)] = entry
            return matrix
        if len(names) == 1:
            return drawing._mobility(dice, self.wells["u"], self.lengths[0]) or 1
        if kind == "own":
            for name, wells in self.wells.items():
                found = drawing._mobility(dice, wells, self.lengths[0]) or 1
                sizes[name] = 1 if "*(1 - " in str(found) else _renamed(found, name)
        if kind == "shared":
            return {a: f"{sizes[a]}*(0.3 + {self._phi()}^2/2 + {self._phi()}^2/2)" for a in names}
        if kind == "matrix":
            return self._full(sizes, self.conserved)
        if kind == "varying":
            factors = f"tanh({self._phi()})", f"cos({self._phi()} + x/3)", "sin(x/2)", ""
            matrix = self._full(sizes, self.conserved, lambda: dice.choice(factors))
            for i in range(len(names)):
                matrix[i][i] = f"{matrix[i][i]}*(1 + {self._phi()}^2)"
            return matrix
        return 1 if kind == "one" else sizes

    def _sources(self):
        dice, sources = self.dice, {}
        for name in (name for name in self.names if dice.chance(0.6)):
            wells = self.wells[name]
            sources[name] = _renamed(drawing._source(dice, wells, self.end, self.lengths[0]), name)
            if dice.chance(0.5):
                rate = dice.size(0.3, 30) * wells.half / self.end
                other = dice.choice((self._phi(), f"{self._phi()}*{self._phi()}"))
                sources[name] = f"{rate:.3g}*(tanh({other})/2 - {self._phi(name)})"
        return sources

    def _binding(self, name, table):
        """The terms of G that give a field a value of its own on the wall."""
        dice, wells, own = self.dice, self.wells[name], f"{name}_wall"
        if dice.chance(0.4) and "value" not in table:
            table["initial"] = f"{drawing._value(dice, wells, 0.5)} + {wells.half / 5:.3g}*sin(x)"
        phi = self._phi(own)
        terms = [f"{dice.size(0.1, 30)}*({own} - {name})^2"]
        if dice.chance(0.4):
            terms.append(f"{dice.size(0.01, 0.1) * wells.half**2:.3g}*{phi}^2*({phi}^2 + 1)")
        if dice.chance(0.3):
            terms.append(f"{dice.signed(0.01, 0.1) * wells.half**2:.3g}*{phi}*tanh({self._phi()})")
        if name in self.fractions and dice.chance(0.5):
            terms.append(f"{dice.size(0.3, 1)}*({own}*log({own}) + (1 - {own})*log(1 - {own}))")
        return terms

    def _closure(self, name, kind, beta):
        dice, wells = self.dice, self.wells[name]
        table = drawing._face(dice, kind, wells, self.end, self.lengths, self.driven)
        table |= {"beta": beta} if kind == "reaction" else {}
        if self.driven and dice.chance(0.2):
            conditions._kinetics(dice, table, wells)
            if dice.chance(0.6):
                table["flux"] += f"*(1 + tanh({self._phi()})/2)"
        if name not in self.conserved:
            table = {k: v for k, v in table.items() if k not in ("flux", "chemical_potential")}
        # The least ε of such a wall depends on the mobility's usual size, which is pch's choice.
        is_undamped = kind in ("neumann", "gms") or table.get("relaxation", 1) < 1
        if is_undamped and len(self.names) > 1 and "*" in str(self.mobility):
            table.pop("chemical_potential", None)
        if name in self.fractions and "value" in table:
            table["value"] = drawing._value(dice, wells, 0.9)
        return {key: _renamed(value, name) for key, value in table.items()}

    def _face(self, kinds, betas, bound):
        dice, face, terms = self.dice, {}, []
        for name in self.names:
            kind = dice.choice((kinds[name],) * 3 + ("dynamic", "dynamic", "neumann"))
            table = self._closure(name, kind, betas[name])
            angle = table.pop("contact_angle", None)
            terms += [table.pop("potential")] if "potential" in table else []
            terms += self._binding(name, table) if name in bound and dice.chance(0.8) else []
            for key, value in table.items():
                face.setdefault(key, {})[name] = value
        if len(self.names) > 1 and dice.chance(0.4):
            size = dice.signed(0.02, 0.3) * min(one.half for one in self.wells.values()) ** 2
            pattern = conditions._pattern(dice, self.end, self.lengths[0])
            factor = f"*{pattern}" * dice.chance(0.3)
            terms.append(f"{size:.3g}*tanh({self._phi()})*sin({self._phi()}){factor}")
        face = {key: self._table(value) for key, value in face.items()}
        if terms:
            return face | {"potential": " + ".join(terms)}
        return face | ({"contact_angle": angle} if angle and len(self.names) == 1 else {})

    def _boundary(self):
        dice, names = self.dice, self.names
        touching = len(self.lengths) > 1 and "inner" not in self.faces
        betas = {name: dice.size(0.3, 3) for name in names}
        bound = [name for name in names if dice.chance(0.2) or self.conserved == names == ["u"]]

        def some_kinds():
            closed = "liu-wu", "fixed"
            return {a: dice.choice(WITH_THETA if a in self.conserved else closed) for a in names}

        kinds = some_kinds()
        if not self.faces or dice.chance(0.1):
            return {}
        if dice.chance(0.5):
            return self._face(kinds, betas, bound)
        return {
            face: self._face(kinds if touching else some_kinds(), betas, bound)
            for face in self.faces
            if dice.chance(0.8)
        }

    def _initial(self):
        drawn = {a: drawing._initial(self.dice, one, self.lengths) for a, one in self.wells.items()}
        table = {"u": self._table({name: one["u"] for name, one in drawn.items()})}
        if noise := {name: one["noise"] for name, one in drawn.items() if "noise" in one}:
            table |= {"noise": self._table(noise), "seed": self.dice.randint(0, 99)}
        return table

    def _model(self):
        dice, names = self.dice, self.names
        model = {"fields": names} if len(names) > 1 or dice.chance(0.3) else {}
        if others := [name for name in names if name not in self.conserved]:
            model["nonconserved"] = others
        is_full = len(names) > 1 and dice.chance(0.5)
        model["gamma"] = self._full(self.gamma, names) if is_full else self._table(self.gamma)
        model["mobility"] = self.mobility
        if self.driven and (sources := self._sources()):
            model["source"] = self._table(sources)
        return model

    def _add_conditions(self, config):
        dice, domain, length = self.dice, self.domain, self.lengths[0]
        is_plane = len(domain.get("length", ())) == 2 and "order" not in config["solver"]
        if dice.chance(0.3) and is_plane and not domain["periodic"][0]:
            conditions._cylinder(config)
        narrowest = min(self.wells.values(), key=lambda wells: wells.half)
        if dice.chance(0.15) and "F" in config["potential"] and len(self.names) > 1:
            term = f"{dice.signed(0.02, 0.2) * narrowest.half**2:.3g}*{self._phi()}"
            pattern = conditions._pattern(dice, self.end, length)
            config["potential"]["F"] += f" + {term}*tanh({self._phi()})*{pattern}"
        if dice.chance(0.2) and "length" in domain:
            conditions._velocity(dice, config, self.end)
        if dice.chance(0.08):
            conditions._noise(dice, config, narrowest, min(self.gamma.values()))

    def _slave(self, config):
        """Tilt F slowly, so that all motion is in stiff modes. The tolerance may be very loose."""
        dice, name = self.dice, self.dice.choice(self.names)
        size = dice.size(0.2, 2) * self.wells[name].half ** 2
        shape = f"cos({dice.number(0, 4)}*x/{self.lengths[0]})"
        in_time = dice.choice(("sin({})", "({} - 1)", "tanh({} - 1)")).format(f"3*t/{self.end}")
        tilt = f"{size:.3g}*tanh({self._phi(name)})*{shape}*{in_time}"
        config["potential"] = {"F": f"{potential_text(self.potential, self.names)} + {tilt}"}
        config["time"] = {"end": self.end, "tolerance": dice.size(1e-5, 0.1)}
        config["output"] = {"every": self.end / dice.choice((1, 1, 3))}

    def draw(self):
        dice, domain, first = self.dice, self.domain, self.names[0]
        config = {
            "domain": domain,
            "model": self._model(),
            "potential": self.potential,
            "boundary": self._boundary(),
            "initial": self._initial(),
            "time": drawing._time(dice, self.end, self.horizon, len(self.lengths)),
            "output": drawing._output(dice, self.end),
            "solver": {"engine": dice.choice(("snes", "fused")) if "length" in domain else "snes"},
        }
        if "length" in domain and dice.chance(0.2):
            level = drawing._value(dice, self.wells[first], 0.8)
            when = f"{first}({', '.join('0' * len(self.lengths))}) - {level}"
            config["events"] = {"crossing": {"when": when, "stop": dice.chance(0.3)}}
        if len(self.lengths) == 1 or len(self.names) < 3:  # or the reference would be too slow
            drawing._raise_order(dice, config)
        (self._slave if self.is_slaved else self._add_conditions)(config)
        return config
