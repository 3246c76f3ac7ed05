"""Pure functions of moments: summaries, bias, rates and multilevel plans."""
