"""The fast path for two arms without strata or clusters, with the paper's variance formulas."""
