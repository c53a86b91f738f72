"""Draw the README's picture: `python docs/plan.py` writes `docs/plan.png`."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import pp_droopcert as dc

plan = dc.recommend(dc.Study.from_net(dc.read_net("1-LV-rural1--2-sw")))
figure = Figure((8.5, 3.6), layout="constrained")
plan.plot(figure.add_subplot(), kind="loading")

drawn = io.BytesIO()
figure.savefig(drawn, dpi=130)
# A palette keeps the file small.
palette = Image.open(drawn).convert("RGB").quantize(256)
palette.save(Path(__file__).with_suffix(".png"), optimize=True)
