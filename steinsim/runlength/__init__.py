"""Run lengths, simulated or exact. `simulate.py` is the way in."""
