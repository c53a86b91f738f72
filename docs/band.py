"""Draw the README's picture: `python docs/band.py` writes `docs/band.png`."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import pp_droopcert as dc

CODE = "1-LV-rural1--2-sw"

study = dc.Study.from_net(dc.read_net(CODE), head_pu=(0.96, 1.04))
figure = Figure((8.5, 3.9), layout="constrained")
ax = dc.compare(study).plot(figure.add_subplot())
ax.set_title(f"SimBench {CODE}, head at 0.96–1.04 pu", loc="left", fontsize=11, y=1, pad=22)

drawn = io.BytesIO()
figure.savefig(drawn, dpi=130)
# A palette keeps the file small.
palette = Image.open(drawn).convert("RGB").quantize(256)
palette.save(Path(__file__).with_suffix(".png"), optimize=True)
