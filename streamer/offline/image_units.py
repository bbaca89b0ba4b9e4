"""The images that a job can write, and their units."""

from __future__ import annotations

YIELD, DOSE, ELECTRONS = "electrons per particle", "particles per visit", "electrons per visit"
IMAGE_UNITS = {
    "eta": YIELD,
    "lam": DOSE,
    "eta_sd": YIELD,
    "lam_sd": DOSE,
    "measured": "1",
    "electrons": ELECTRONS,
    "denoised": YIELD,
    "total": YIELD,
    "total_dose": "particles",
    "total_denoised": YIELD,
    "true_eta": YIELD,
    "true_lam": DOSE,
    "true_aimed": YIELD,
}


def image_units(plain_unit: str | None, *, counted: bool) -> dict[str, str]:
    """`plain_unit` is that of a conventional image in place of the yield.

    Samples that are not `counted` could not be turned into electrons.
    """
    replaced = {YIELD: plain_unit or YIELD}
    if not counted:
        replaced[ELECTRONS] = "sum of a visit's samples"
    return {
        name: unit if name.startswith("true_") else replaced.get(unit, unit)
        for name, unit in IMAGE_UNITS.items()
    }
