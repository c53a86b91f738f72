"""The HTML pages: the main job's report, and the overview of a sweep."""
