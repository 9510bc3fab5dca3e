"""One colour for each expert, the same in RViz and in the report."""

import colorsys

# Each has a contrast of 3:1 or more on white and on the ground of config/aggregate.rviz. They were
# spread apart under Machado's models of protanopia, deuteranopia and tritanopia.
_PALETTE = ("#4b7dff", "#e66419", "#00aa6e", "#af3787", "#9b69cd", "#915f2d", "#d273be", "#0a8c73")
_GOLDEN = 0.6180339887
_LUMINANCES = (0.16, 0.21, 0.27)  # within the band that keeps both contrasts


def expert_colour(index: int) -> str:
    """`#rrggbb`. Past the first eight, hues keep differing, but not for every eye."""
    if index < len(_PALETTE):
        return _PALETTE[index]
    hue = colorsys.hsv_to_rgb(index * _GOLDEN % 1, 0.77, 1.0)
    luminance = 0.2126 * hue[0] + 0.7152 * hue[1] + 0.0722 * hue[2]
    linear = (part * _LUMINANCES[index % len(_LUMINANCES)] / luminance for part in hue)
    return "#" + "".join(
        f"{round(255 * (1.055 * part ** (1 / 2.4) - 0.055)):02x}" for part in linear
    )
