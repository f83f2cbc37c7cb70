"""Options that several commands share."""

import click

from ftgr_mpi.protocols.registry import BUILT_IN, DEFAULT

as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
force = click.option("--force", is_flag=True, help="Replace existing output files.")
quiet = click.option("--quiet", "-q", is_flag=True, help="Show no progress and no notes.")
protocol = click.option(
    "--protocol",
    default=DEFAULT,
    show_default=True,
    metavar="NAME",
    help=f"{', '.join(BUILT_IN)}, or your own as FILE.py:Class or module:Class.",
)
capacity = click.option(
    "--capacity", type=int, metavar="G", help="The NCC's cap.  [default: ⌈log₂ n⌉]"
)
figures = click.option("--figures", metavar="DIR", help="Save the figures in this folder.")
figure_format = click.option(
    "--format",
    "figure_format",
    type=click.Choice(["png", "svg"]),
    default="png",
    show_default=True,
    help="The format of saved figures.",
)
