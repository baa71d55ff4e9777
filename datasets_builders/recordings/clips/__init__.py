"""Windows that come ready cut. Each format becomes `Clips`, and those a table like any other."""
