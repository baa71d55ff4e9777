"""Networks, and the estimators that the loop does not train."""
