"""The main job, hosting capacity and inverter placement."""
