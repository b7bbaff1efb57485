"""The filters and the one test from which every asset's estimate is built, and the meter's.

Each kind of asset says what a sound one would show. `trust` judges them all alike.
"""
