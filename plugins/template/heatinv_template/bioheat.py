"""A backend from a weak form: Pennes's bioheat equation, in which blood carries heat to and from living tissue.

    C ∂T/∂t = div(k grad T) + source − loss (T − ambient) − perfusion C_blood (T − arterial_temperature)

heatinv adds the mesh, the sensors, the steps in time, the derivatives and MPI. This plugin needs FEniCSx.
"""

from dataclasses import dataclass
from typing import Any

from ufl import dot, grad

from heatinv_backends.fenicsx import weak_form

BLOOD_HEAT_CAPACITY = 3.8e6  # J/(m³·K): about 1,050 kg/m³ times 3,600 J/(kg·K)
STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m²·K⁴)


@dataclass(frozen=True)
class Options(weak_form.Options):
    """The keys of [solver.bioheat]: those of every weak form, and this one."""

    blood_heat_capacity: float = BLOOD_HEAT_CAPACITY


class Bioheat(weak_form.WeakForm):
    summary = "Pennes's bioheat equation, as a weak form in UFL"
    handles = weak_form.WeakForm.handles | {"radiation", "parameter perfusion", "parameter arterial_temperature"}
    options = Options

    def in_region(self, at: weak_form.Place) -> Any:
        stored = at["heat_capacity"] * at.rate
        lost = at.get("loss") * (at.T - at.get("ambient"))
        if "perfusion" in at:  # in m³ of blood for each m³ of tissue and second
            lost += at["perfusion"] * at.options.blood_heat_capacity * (at.T - at["arterial_temperature"])
        conducted = at["conductivity"] * dot(grad(at.T), grad(at.v))
        return conducted + (stored + lost - at.get("source")) * at.v

    def on_boundary(self, at: weak_form.Place) -> Any:
        leaving = at.get("htc") * (at.T - at.get("ambient")) - at.get("flux")
        if "emissivity" in at:
            face = at.T - at.absolute_zero
            surroundings = at.get("surroundings", at.get("ambient")) - at.absolute_zero
            leaving += at["emissivity"] * STEFAN_BOLTZMANN * (face**4 - surroundings**4)
        return leaving * at.v
