"""Draw docs/shapes.png: the two shapes of the same degrees, after the same crashes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ftgr_mpi import Crash, realize
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.overlay.construction import SHAPES
from ftgr_mpi.reporting.drawing import finish, render
from ftgr_mpi.reporting.overlay_charts import plot_graph

N = 100
CRASHES = [Crash(node, round=2, reaches="all") for node in range(10, N + 1, 10)]

figure = Figure(figsize=(10, 4), layout="constrained")
for axes, shape in zip(figure.subplots(1, 2, width_ratios=[3, 2]), SHAPES, strict=True):
    result = realize([3] * N, shape=shape, connected=True, crashes=CRASHES)
    plot_graph(axes, result.edges - 1, np.isin(list(result.degrees), result.crashed))
    hops = result.quality(with_crashed=True).diameter
    pieces = counted(result.survivor_components, "piece")
    axes.set_title(f"--shape {shape}\n{hops} hops across; survivors in {pieces}", fontsize=11)
(Path(__file__).parents[1] / "docs/shapes.png").write_bytes(render(finish(axes), "png"))
