"""The main job: from a source to checked fits, saved together in one folder."""
