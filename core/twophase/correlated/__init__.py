"""Co-kriging, for residuals that are correlated with the prediction."""
