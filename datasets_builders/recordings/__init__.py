"""A user's own recordings. `labelled.py` reads a study and `unlabelled.py` recordings to predict on, in these steps:

1. `description/` joins the flags and study.toml into kinds of file.
2. `items` lists the files of a source, `matching` finds their kinds, and `search` and `together` group them
   into `exported_files`.
3. `opening` and `tables/` find what the columns hold and read them, with what `devices/` knows of each app and
   wearable, and `clips/` of windows that come ready cut.
4. `paths/` and `labels/` say who did what.
5. `raw` joins the sensors, `calibration` brings them to SI by `gravity` and `gyroscope`, and `alignment` puts them
   on one clock.
6. `simultaneous` lines up the positions that were recorded at once.
7. `plausibility` warns of what is probably not meant.
"""
