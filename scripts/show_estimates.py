"""Prints the demo's first stand estimates beside the truth."""

import sys

from osgeo import ogr

SHOWN = 10


def main(path: str) -> None:
    ogr.UseExceptions()
    source = ogr.Open(path)
    stands = [feature.items() for feature in source.GetLayer(0)]
    estimated = [stand for stand in stands if stand["estimate"] is not None]
    print("\nVolume in m³/ha")
    print("stand  stage           ha  plots  estimate  error  95% interval   truth")
    for stand in estimated[:SHOWN]:
        print(
            "{stand:5}  {stage:12} {area_ha:5.1f} {n_plots:6} {estimate:9.0f} {std_error:6.0f}"
            "  {lower:5.0f} to {upper:3.0f} {true_volume:7.0f}".format(**stand)
        )
    held = sum(stand["lower"] <= stand["true_volume"] <= stand["upper"] for stand in estimated)
    print(f"The interval holds the truth in {held} of {len(estimated)} stands.")


if __name__ == "__main__":
    main(sys.argv[1])
