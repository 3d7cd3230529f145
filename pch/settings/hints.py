"""Guessing what a user meant by a key, a value or a face that pch does not have.

It may be a typo, or what another code calls the thing.
"""

import difflib
import re
from collections.abc import Sequence

_GRADIENT = "model.gamma? It is the γ of the energy γ/2 |∇u|², which others call κ, λ or ε²."
# What to suggest for an unknown key, looked up by the whole key or by its last part
_MEANT = {
    word: meant
    for meant, words in {
        _GRADIENT: "model.kappa kappa potential.kappa epsilon eps epsilon2 eps2 lambda lmbda "
        "kappa_c gradient_energy",
        "boundary.relaxation?": "boundary.epsilon boundary.eps",
        "boundary.kappa?": "boundary.kappa_c boundary.gradient_energy",
        "model.mobility?": "m d diffusivity diffusion",
        "model.fields?": "components species",
        "model.nonconserved?": "conserved non_conserved non-conserved allen_cahn",
        "model.source?": "forcing reaction rhs",
        "potential.F?": "free_energy energy model.potential",
        "initial.u?": "c c0 phi phi0 u0 concentration mean",
        "initial.noise?": "random amplitude perturbation fluctuation",
        "initial.file?": "image",
        "initial.noise_kind?": "distribution noise_type",
        "time.step?": "dt timestep time_step",
        "time.end?": "t_end tend t_max tmax t_final tfinal tf t_stop t_range end_time final_time "
        "stop_time total_time duration t time.stop time.final time.total time.max time.until",
        "time.end and time.step? Their ratio is the number of steps.": "steps nsteps n_steps "
        "num_steps nt time.n",
        "time.tolerance?": "tol rtol atol adaptive",
        "time.max_step?": "dt_max dtmax max_dt",
        "output.every? It is the time between snapshots.": "output.dt output.step output.steps "
        "interval frequency save_every",
        "model.temperature for thermal noise, or potential.theta?": "temperature potential.t "
        "model.t kt kbt",
        "model.velocity?": "v flow advection shear",
        "domain.shape?": "domain.kind domain.type geometry",
        "domain.cells?": "n nx ny nz dx resolution nodes points",
        "domain.mesh?": "domain.file msh mesh_file meshfile gmsh",
        "domain.length?": "l lx ly lz size",
        "boundary.contact_angle?": "boundary.theta angle wetting_angle",
        "boundary.chemical_potential?": "boundary.mu boundary.p",
        'boundary.kind = "fixed", with boundary.value?': "dirichlet boundary.u boundary.c",
        "boundary.kind?": "boundary.type bc",
    }.items()
    for word in words.split()
}
_FACES = {
    word: face
    for face, words in {
        "x_min": "left west xmin xlo x0 x-",
        "x_max": "right east xmax xhi x1 x+",
        "y_min": "bottom south lower ymin ylo y0 y-",
        "y_max": "top north upper ymax yhi y1 y+",
        "z_min": "back zmin zlo z0 z-",
        "z_max": "front zmax zhi z1 z+",
    }.items()
    for word in (face, *words.split())
}

PERIODIC = (
    "Periodic axes have no walls, and belong to the domain: set domain.periodic = true, or one "
    "value for each axis, such as [true, false]"
)
# By section, other names for its kinds, in letters only
_KINDS = {
    section: {word: kind for kind, words in kinds.items() for word in words.split()}
    for section, kinds in {
        "boundary": {
            "neumann": "noflux zeroflux natural insulated reflecting",
            "fixed": "dirichlet",
            "liu-wu": "liuwu",
        },
        "potential": {
            "double-well": "doublewell quartic polynomial landau ginzburglandau",
            "logarithmic": "log regularsolution",
            "flory-huggins": "floryhuggins",
            "expression": "custom formula",
        },
        "domain": {
            "box": "line interval square rectangle cube",
            "disc": "disk circle",
            "annulus": "ring",
        },
    }.items()
}
_LISTS = ("domain.length", "domain.cells", "domain.periodic", "output.times", "initial.range")
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"


def says_periodic(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() in ("periodic", "pbc", "cyclic", "wrap")


def for_value(key: str, value: object, cause: str) -> str:
    """Return the `cause` for which a value was refused, improved if it is plain what was meant."""
    if key == "initial.u" and isinstance(value, list):
        return f"{cause}. Several fields take a table, such as {{a = 0.3, b = 0.2}}"
    if not isinstance(value, str):
        return cause
    if key in _LISTS and (items := _items(value)):
        if re.fullmatch(r"\d+,\d+", value):
            return f"has a comma. Write decimals with a point, and a list as [{items}]"
        return f"is no list. Write a list in square brackets, with no quotes around it: [{items}]"
    if says_periodic(value) or key == "domain.periodic":
        return f"{cause}. {PERIODIC}"
    kinds = _KINDS.get(key.partition(".")[0], {}) if key.endswith((".kind", ".shape")) else {}
    if kind := kinds.get(re.sub("[^a-z]", "", value.lower())):
        return f'{cause}. Did you mean "{kind}"?'
    return cause


def _items(text: str) -> str:
    """Rewrite the entries of a list that is spelt as (1, 2), 1 2 or 1x2. Other text gives ""."""
    inner = text.strip()
    if inner[:1] + inner[-1:] in ("()", "[]", "{}"):
        inner = inner[1:-1].strip()
    if re.fullmatch(rf"{_NUMBER}(?:(?:\s*[x×;]\s*|\s+){_NUMBER})+", inner):
        return ", ".join(re.findall(_NUMBER, inner))
    if "," not in inner or "(" in inner or "[" in inner or len(inner) > 80:
        return ""
    items = filter(None, (item.strip(" \"'") for item in inner.split(",")))
    return ", ".join(
        item.lower() if re.fullmatch(f"{_NUMBER}|true|false", item.lower()) else f'"{item}"'
        for item in items
    )


def for_key(key: str, known: Sequence[str]) -> str:
    """Return a question "Did you mean …?" for an unknown key in lower case, or "" if none fits."""
    parts = key.split(".")
    if len(parts) == 3 and parts[0] == "boundary":
        if hint := for_face_after_key(key):
            return hint
        on_walls = [name for name in known if name.startswith("boundary.")]
        hint = for_key(f"boundary.{parts[2]}", on_walls)
        return hint.replace("boundary.", f"boundary.{parts[1]}.")
    if parts[-1] in _FACES and parts[0] in ("boundary", parts[-1]):
        face = _FACES[parts[-1]]
        return f"Did you mean the table [boundary.{face}], with keys such as boundary.{face}.kind?"
    if parts[0] in ("constants", "params", "parameter", "param", "variables"):
        return f"Did you mean {'.'.join(['parameters', *parts[1:]])}?"
    if meant := _MEANT.get(key) or _MEANT.get(parts[-1]):
        return f"Did you mean {meant}"
    by_lower_case = {name.lower(): name for name in known}
    misplaced = [name for name in by_lower_case if name.endswith(f".{parts[-1]}")]
    close = difflib.get_close_matches(key, misplaced or by_lower_case, 1, 0 if misplaced else 0.6)
    if close == ["initial.u"] and not misplaced:
        return f"Did you mean initial.u, or for one of several fields initial.u.{parts[-1]}?"
    return f"Did you mean {by_lower_case[close[0]]}?" if close else ""


def for_face_after_key(key: str) -> str:
    """Return a question "Did you mean …?" for a key such as boundary.kind.left, or else ""."""
    section, *rest = key.lower().split(".")
    if section == "boundary" and len(rest) == 2 and rest[1] in _FACES:
        return f"Did you mean boundary.{_FACES[rest[1]]}.{rest[0]}?"
    return ""


def for_face(name: str, present: Sequence[str]) -> str:
    """Suggest the face of a box that a name such as "left" means, or else list the faces."""
    if _FACES.get(name) in present:
        return f"Did you mean boundary.{_FACES[name]}?"
    return f"The domain has {', '.join(present) or 'none, since it is periodic'}"
