"""Arguments that several commands share."""

import argparse


def add_columns(parser: argparse.ArgumentParser) -> None:
    """Add --columns. Its value, a dict or None, is for `read_recording`."""
    parser.add_argument(
        "--columns",
        type=_mapping,
        metavar="FIELD=COLUMN[:UNIT],...",
        help="which CSV column holds which field, where the names do not say, as in "
        "id=obj,time=t:ms,heading=yaw:deg. Fields: time, id, x, y, heading, vx, vy, length, "
        "width, class, case",
    )


def _mapping(text: str) -> dict[str, str]:
    mapping = {}
    for pair in text.split(","):
        field, equals, column = (part.strip() for part in pair.partition("="))
        if not equals or not field:
            raise argparse.ArgumentTypeError(f"{pair!r} is not FIELD=COLUMN")
        if field in mapping:
            raise argparse.ArgumentTypeError(f"{field!r} is given twice")
        mapping[field] = column
    return mapping
