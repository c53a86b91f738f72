"""The main job, its table and its sentences."""
