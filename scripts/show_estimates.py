"""Prints how the demo's stand estimates fared against the truth."""

import sys

import numpy as np
from osgeo import ogr

SHOWN = 5
VARIABLES = {"stems": "stems/ha", "basal_area": "m²/ha", "volume": "m³/ha"}


def main(path: str) -> None:
    ogr.UseExceptions()
    source = ogr.Open(path)
    stands = [feature.items() for feature in source.GetLayer(0)]
    print(f"\nThe first {SHOWN} stands' volume, in m³/ha")
    print("stand  stage            ha  plots  estimate  95% interval   truth")
    for stand in stands[:SHOWN]:
        print(
            "{stand:5}  {stage:13} {area_ha:5.1f} {n_plots:6} {volume:9.0f}"
            "  {volume_lower:5.0f} to {volume_upper:3.0f} {true_volume:7.0f}".format(**stand)
        )
    bare = [stand for stand in stands if not stand["n_plots"]]
    compare(f"All {len(stands)} stands", stands)
    compare(f"The {len(bare)} without a plot", bare)


def compare(title: str, stands: list[dict]) -> None:
    """The misses and the stated errors are root mean squares."""
    print(f"\n{title:24}  true mean    bias  typical miss  stated error  truth in interval")
    for name, unit in VARIABLES.items():
        fields = (f"true_{name}", name, f"{name}_se", f"{name}_lower", f"{name}_upper")
        truth, estimate, error, lower, upper = np.array([[x[f] for x in stands] for f in fields])
        miss, stated = (np.sqrt(np.mean(x**2)) for x in (estimate - truth, error))
        held = f"{((lower <= truth) & (truth <= upper)).sum()} of {len(stands)}"
        print(
            f"{f'{name} ({unit})':24} {truth.mean():10.1f} {np.mean(estimate - truth):+7.1f}"
            f" {miss:13.1f} {stated:13.1f} {held:>18}"
        )


if __name__ == "__main__":
    main(sys.argv[1])
