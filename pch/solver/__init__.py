"""The numerical method, from the discrete equations up to the loop over time steps.

Nothing here reads or writes a file. `stepping/stepper.py` is the way in.
"""
