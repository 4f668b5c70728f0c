"""Error rates from formulas, against which counted rates can be checked."""
