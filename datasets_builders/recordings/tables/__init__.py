"""From the rows of one file to segments of sensor samples."""
