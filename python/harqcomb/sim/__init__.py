"""Monte Carlo simulation with the receiver that runs on the air."""
